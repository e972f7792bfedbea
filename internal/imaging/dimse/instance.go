package dimse

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
)

const preambleSize = 128

// fileHeader returns what precedes the data set in a file: PS3.10 section 7.1.
// It names no AE title, so that an instance sent twice is the same bytes twice.
func fileHeader(c command, syntax string) []byte {
	meta := slices.Concat(
		[]byte{2, 0, 1, 0, 'O', 'B', 0, 0, 2, 0, 0, 0, 0, 1}, // version 1
		metaElement(0x02, "UI", padded(c.class.Reveal())),
		metaElement(0x03, "UI", padded(c.instance.Reveal())),
		metaElement(0x10, "UI", padded(syntax)),
		metaElement(0x12, "UI", padded(dicom.ImplementationClassUID)),
	)
	return slices.Concat(make([]byte, preambleSize), []byte("DICM"), metaElement(0x00, "UL", lengthOf(meta)), meta)
}

func metaElement(number byte, vr string, content []byte) []byte {
	return append(binary.LittleEndian.AppendUint16([]byte{2, 0, number, 0, vr[0], vr[1]}, uint16(len(content))), content...)
}

// asFile makes a message's data set readable as a file is.
func asFile(dataSet []byte, syntax string) *bytes.Reader {
	return bytes.NewReader(append(fileHeader(command{}, syntax), dataSet...))
}

func readDataSet(dataSet []byte, syntax string) (*dicom.DataSet, error) {
	whole := asFile(dataSet, syntax)
	file, err := dicom.Read(whole, whole.Size())
	if err != nil {
		return nil, err
	}
	return file.Data, nil
}

// A message reads the fragments of one command set or data set as a stream.
type message struct {
	link *link
	// current is the fragment being read; its length counts what is left.
	current fragment
	err     error
}

func (m *message) Read(p []byte) (n int, err error) {
	for m.err == nil && m.current.length == 0 {
		m.err = m.advance()
	}
	if m.err == nil && len(p) > 0 {
		n, m.err = m.link.Read(p[:min(len(p), m.current.length)])
		m.current.length -= n
	}
	return n, m.err
}

func (m *message) advance() error {
	if m.current.isLast {
		return io.EOF
	}
	next, err := m.link.nextFragment()
	switch {
	case errors.Is(err, errReleased):
		return errUnexpected
	case err != nil:
		return err
	case next.context != m.current.context || next.isCommand != m.current.isCommand:
		return errUnexpected
	}
	m.current = next
	return nil
}

// head returns up to limit bytes and skips the rest. whole says that there was none.
func (m *message) head(limit int64) (head []byte, whole bool, err error) {
	if head, err = io.ReadAll(io.LimitReader(m, limit)); err != nil {
		return head, false, err
	}
	skipped, err := m.skip()
	return head, !skipped, err
}

// skip reads what is left, and reports whether there was any.
func (m *message) skip() (skipped bool, err error) {
	if errors.Is(m.err, io.EOF) {
		return false, nil
	}
	n, err := discard(m)
	return n > 0, err
}

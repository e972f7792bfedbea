package dimse

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// The types of PDU: PS3.8 section 9.3.
const (
	pduRequest      = 1
	pduAccept       = 2
	pduReject       = 3
	pduData         = 4
	pduRelease      = 5
	pduReleaseReply = 6
	pduAbort        = 7
)

const (
	headerSize  = 6 // of a PDU, and of a fragment in one
	flagCommand = 1
	flagLast    = 2
	lingerTime  = time.Second
)

// errReleased is the caller's request to end the association.
var errReleased = errors.New("released")

// A link reads and writes the PDUs of one connection. It has no buffer, so a
// data set rests only in the kernel and in the memory of whoever reads it.
type link struct {
	socket net.Conn
	idle   time.Duration
	// cutoff, if set, replaces the idle time with a moment that traffic does not put off.
	cutoff time.Time
	heard  bool
	// pduLeft counts the bytes of the current data PDU after the current fragment.
	pduLeft int
	header  [headerSize]byte
}

// A fragment is one presentation data value, whose bytes come next on the link.
type fragment struct {
	context           byte
	isCommand, isLast bool
	length            int
}

func (l *link) deadline() time.Time {
	if !l.cutoff.IsZero() {
		return l.cutoff
	}
	return time.Now().Add(l.idle)
}

// Read never gives [io.EOF]: no association may end that way.
func (l *link) Read(p []byte) (int, error) {
	// Both ways, since the first read of a TLS connection also writes. If it fails, so does the read.
	_ = l.socket.SetDeadline(l.deadline())
	n, err := l.socket.Read(p)
	l.heard = l.heard || n > 0
	return n, l.explain(err)
}

func (l *link) write(p []byte) error {
	_ = l.socket.SetDeadline(l.deadline())
	_, err := l.socket.Write(p)
	return l.explain(err)
}

func (l *link) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case !l.heard && isHandshakeFault(l.socket, err):
		return errHandshake
	case !l.heard:
		return errSilent
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errIdle.With("limit in seconds", int64(l.idle.Seconds()))
	}
	return errCut
}

func isHandshakeFault(socket net.Conn, err error) bool {
	secured, ok := socket.(*tls.Conn)
	return ok && !secured.ConnectionState().HandshakeComplete && !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrDeadlineExceeded)
}

// nextPDU reads the header of a PDU of the wanted type, and returns its length.
func (l *link) nextPDU(wanted byte) (int, error) {
	if _, err := io.ReadFull(l, l.header[:]); err != nil {
		return 0, err
	}
	switch kind, length := l.header[0], binary.BigEndian.Uint32(l.header[2:]); {
	case kind == pduAbort:
		return 0, errAborted
	case kind == pduRelease && wanted == pduData:
		return 0, errReleased
	case kind != wanted:
		return 0, errUnexpected
	case length > MaxPDU:
		return 0, errOversized.With("limit in bytes", MaxPDU)
	default:
		return int(length), nil
	}
}

// readWhole returns the body of one of the PDUs that open an association.
func (l *link) readWhole(kind byte) ([]byte, error) {
	l.cutoff = l.deadline()
	defer func() { l.cutoff = time.Time{} }()
	length, err := l.nextPDU(kind)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(l, int64(length)))
}

// nextFragment may be called once the bytes of the previous one have been read.
func (l *link) nextFragment() (_ fragment, err error) {
	if l.pduLeft == 0 {
		if l.pduLeft, err = l.nextPDU(pduData); err != nil {
			return fragment{}, err
		}
	}
	if l.pduLeft -= headerSize; l.pduLeft < 0 {
		return fragment{}, errMalformed
	}
	if _, err := io.ReadFull(l, l.header[:]); err != nil {
		return fragment{}, err
	}
	// The length counts the context and the flags too.
	length, context, flags := int64(binary.BigEndian.Uint32(l.header[:]))-2, l.header[4], l.header[5]
	if length < 0 || length > int64(l.pduLeft) {
		return fragment{}, errMalformed
	}
	l.pduLeft -= int(length)
	return fragment{context, flags&flagCommand != 0, flags&flagLast != 0, int(length)}, nil
}

// writeMessage sends a command set or a data set in PDUs no longer than the peer accepts.
func (l *link) writeMessage(context, flags byte, set []byte, peerMaxPDU int) error {
	var pdus []byte
	for len(set) > 0 {
		n := min(len(set), (peerMaxPDU-headerSize)&^1)
		if n == len(set) {
			flags |= flagLast
		}
		pdus = append(pdus, pdu(pduData, value(context, flags, set[:n]))...)
		set = set[n:]
	}
	return l.write(pdus)
}

// hangUp sends a last PDU, if any, and gives the peer a moment to close first.
// Closing on unread bytes would reset the connection and lose that PDU.
func (l *link) hangUp(last []byte) {
	l.cutoff = time.Now().Add(lingerTime)
	if last != nil && l.write(last) == nil {
		_, _ = discard(l)
	}
}

// discard reads r to its end, and wipes the memory that it passed through.
func discard(r io.Reader) (total int, err error) {
	scratch := make([]byte, 4<<10)
	defer clear(scratch)
	for {
		n, err := r.Read(scratch)
		if total += n; errors.Is(err, io.EOF) {
			return total, nil
		} else if err != nil {
			return total, err
		}
	}
}

func pdu(kind byte, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind, 0}, uint32(len(body))), body...)
}

func value(context, flags byte, data []byte) []byte {
	return append(append(binary.BigEndian.AppendUint32(nil, uint32(len(data)+2)), context, flags), data...)
}

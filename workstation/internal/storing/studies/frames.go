package studies

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"io"

	"golang.org/x/sync/semaphore"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/display"
	"github.com/ringfence/ringfence/internal/imaging/documents"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	viewingBytes = 1 << 30
	// photoBytes stands for a photo, whose size is not known until it has been read.
	photoBytes = viewingBytes / 4
)

// viewing bounds the memory of all viewers together, and so their number.
var viewing = semaphore.NewWeighted(viewingBytes)

func weightOf(p *parsed.Capture) int64 {
	if p.IsPhoto() {
		return photoBytes
	}
	return pixels.ShareOfBudget(p.Data(), viewingBytes)
}

// WriteFrames decodes a capture's frames, from the first to the last, and gives each to w in one write: the
// length of a [wire.Frame] in four bytes, little-endian; its JSON; and the pixels. There is no way to ask for one frame.
func (l *Library) WriteFrames(ctx context.Context, capture catalog.Capture, w io.Writer) error {
	content, err := l.Open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	return WithFrames(ctx, content, content.Size(), func(frames *display.Frames) error {
		var record []byte
		for index := range frames.Count() {
			shown, err := frames.Read(ctx, index)
			if err != nil {
				return err
			}
			if record, err = appendFrame(record[:0], shown); err != nil {
				return err
			}
			if _, err := w.Write(record); err != nil {
				return err
			}
		}
		return nil
	})
}

// WithFrames opens a capture's frames, once there is memory for one more viewer.
func WithFrames(ctx context.Context, content io.ReaderAt, size int64, use func(*display.Frames) error) error {
	picture, err := parsed.Read(content, size)
	if err != nil {
		return err
	}
	if !picture.HasPixels() {
		return dicom.ErrNoPixels
	}
	weight := weightOf(picture)
	if err := viewing.Acquire(ctx, weight); err != nil {
		return err
	}
	defer viewing.Release(weight)
	frames, err := display.Open(ctx, picture)
	if err != nil {
		return err
	}
	return use(frames)
}

// Document reads a capture that is no image.
func (l *Library) Document(ctx context.Context, capture catalog.Capture) (wire.Document, error) {
	content, err := l.Open(ctx, capture)
	if err != nil {
		return wire.Document{}, err
	}
	defer content.Close()
	if err := viewing.Acquire(ctx, photoBytes); err != nil {
		return wire.Document{}, err
	}
	defer viewing.Release(photoBytes)
	return documents.Read(ctx, content, content.Size())
}

// Attributes lists a capture's header.
func (l *Library) Attributes(ctx context.Context, capture catalog.Capture) (wire.Attributes, error) {
	content, err := l.Open(ctx, capture)
	if err != nil {
		return wire.Attributes{}, err
	}
	defer content.Close()
	return documents.Attributes(content, content.Size())
}

func appendFrame(record []byte, shown display.Frame) ([]byte, error) {
	header, err := json.Marshal(shown.Frame)
	return shown.AppendValues(append(binary.LittleEndian.AppendUint32(record, uint32(len(header))), header...)), err
}

package intake

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// abandonedAfter is how long the start of an upload waits for the rest.
const abandonedAfter = 7 * 24 * time.Hour

var errResume = fault.New("cannot_resume", "the part of the upload that came earlier is missing or damaged",
	"nothing needs doing: the edge sends it again from the start")

func (in *Intake) partPath(device, capture rings.ID) string {
	return filepath.Join(in.Incoming, device.String()+"-"+capture.String())
}

// arrived returns how much of an upload is here.
func (in *Intake) arrived(device, capture rings.ID) int64 {
	info, err := os.Stat(in.partPath(device, capture))
	if err != nil {
		return 0
	}
	return info.Size()
}

func (u Upload) isResumable() bool { return u.Size > wire.ResumableBytes || u.Offset > 0 }

// gather adds the body to what came before. The part is sealed, and is never
// synced: if a crash spoils it, the object fails to open and is sent again.
func (in *Intake) gather(upload Upload) (*os.File, error) {
	device, capture := upload.Device.ID, upload.Manifest.Capture.ID
	if upload.Offset > in.arrived(device, capture) {
		return nil, errResume
	}
	if err := durable.MkdirAll(in.Incoming); err != nil {
		return nil, fault.Wrap(err, "make the folder for uploads in progress")
	}
	part, err := os.OpenFile(in.partPath(device, capture), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, fault.Wrap(err, "open an upload in progress")
	}
	if err = part.Truncate(upload.Offset); err == nil {
		_, err = io.CopyN(part, upload.Body, upload.Size-upload.Offset)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = store.ErrWrongSize
	}
	if err != nil {
		return nil, errors.Join(fault.Wrap(err, "receive a large capture"), part.Close())
	}
	return part, nil
}

func (in *Intake) removeAbandoned(now time.Time) {
	parts, _ := os.ReadDir(in.Incoming) // there may be none yet
	for _, part := range parts {
		if info, err := part.Info(); err == nil && now.Sub(info.ModTime()) > abandonedAfter {
			_ = os.Remove(filepath.Join(in.Incoming, part.Name())) // or else next time
		}
	}
}

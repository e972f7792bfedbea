package desk

import (
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var errNoPhoto = fault.New("no_photo", "the upload is empty", "take the photo again; a program sends it as the body, or as a file of a form")

// Taken answers an upload, once all of it is on stable storage.
type Taken struct {
	Captures []rings.ID `json:"captures"`
	// Session is absent if the captures will be held for assignment.
	Session rings.ID `json:"session,omitzero"`
}

func (d *Desk) takePhotos(c call) (any, error) {
	if c.ContentLength > wire.MaxCaptureBytes {
		return nil, spool.ErrTooLarge
	}
	open, err := d.sessionOf(c)
	if err != nil {
		return nil, err
	}
	optics, err := opticsOf(c)
	if err != nil {
		return nil, err
	}
	var taken Taken
	err = eachFile(c, func(file io.Reader) error {
		details := open.Details(wire.KindPhoto)
		details.Optics = optics
		id, err := d.Spool.Take(c.Context(), details, &nonEmpty{source: file})
		taken.Captures, taken.Session = append(taken.Captures, id), details.Origin
		return err
	})
	if err == nil && len(taken.Captures) == 0 {
		err = errNoPhoto
	}
	return taken, err
}

// sessionOf returns the open session, or nil. A sender that may be late names the one that it means, so that a capture never joins the next patient's.
func (d *Desk) sessionOf(c call) (*session.Session, error) {
	switch open, asked := d.Room.Current(), c.URL.Query(); {
	case asked.Get("session") == "none":
		return nil, nil
	case !asked.Has("session") || open != nil && asked.Get("session") == open.ID.String():
		return open, nil
	}
	return nil, session.ErrNotOpen
}

// opticsOf lets an upload overrule its account. Another type of photo is through another lens, so the account's scale then goes too.
func opticsOf(c call) (optics wire.Optics, err error) {
	optics = OpticsOf(c.account)
	asked := c.URL.Query()
	if declared := wire.CaptureType(asked.Get("capture_type")); declared != "" && declared != optics.CaptureType {
		optics = wire.Optics{CaptureType: declared}
	}
	if scale := asked.Get("mm_per_pixel"); scale != "" {
		if optics.MMPerPixel, err = strconv.ParseFloat(strings.Replace(scale, ",", ".", 1), 64); err != nil {
			return optics, wire.ErrOptics
		}
	}
	return optics, optics.Check()
}

// eachFile streams the files of a form, or else the body. Their names are dropped.
func eachFile(c call, take func(io.Reader) error) error {
	kind, parameters, _ := mime.ParseMediaType(c.Header.Get("Content-Type"))
	if kind != "multipart/form-data" {
		return take(c)
	}
	for form := multipart.NewReader(c, parameters["boundary"]); ; {
		part, err := form.NextPart()
		if err == io.EOF { // A wrapped EOF is a form that was cut.
			return nil
		}
		if err != nil {
			return errCut
		}
		if part.FileName() == "" {
			continue
		}
		if err := take(part); err != nil {
			return err
		}
	}
}

// nonEmpty fails a source that has no bytes or is cut.
type nonEmpty struct {
	source io.Reader
	read   int64
}

func (r *nonEmpty) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	switch r.read += int64(n); {
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errCut
	case errors.Is(err, io.EOF) && r.read == 0:
		err = errNoPhoto
	}
	return n, err
}

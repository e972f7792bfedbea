package records

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// The most that a photo has, unless its product says otherwise, and that any file has.
const (
	usualPhotoBytes = 32 << 20
	MaxFileBytes    = 128 << 20
)

// Why a file is not taken, or an image not attached.
var (
	ErrHash       = fault.New("hash_mismatch", "the file's SHA-256 or size is not the one that was announced, so it was not stored", "send the right file to the same address")
	ErrFileType   = fault.New("file_type", "the file is damaged, or not of the type that was announced and that the product takes", "send a whole JPEG, PNG or HEIC photo, or for a report a PDF")
	ErrNoScanner  = fault.New("no_virus_scanner", "the product requires a virus scan, and the workstation has no scanner", "have the operator set uploads.clamd, and send the file again")
	ErrNoContent  = fault.New("no_content", "the file has not been sent yet", "PUT it to its upload_url first")
	ErrOtherImage = fault.New("other_image", "that is no image of this patient's", "upload the photo for this patient, and attach that")
)

// AddImage announces a photo for a case, or for a patient and a product, which at names.
func (b *Book) AddImage(ctx context.Context, actor policy.Actor, at recordrows.Entry, order wire.ImageOrder) (id rings.ID, err error) {
	id = rings.NewID()
	return id, b.write(ctx, actor, at, func(w *writing) error {
		facts, types := wire.ImageFacts{Optics: order.Optics, Type: order.Type, SHA256: strings.ToLower(order.SHA256), Taken: order.Taken}, w.product.Images.Types
		w.past(&facts.Taken, "captured_at")
		w.wrong.Unless(order.Type == "" || len(types) == 0 || slices.Contains(types, order.Type), "mime_type", "is not one that the product takes")
		w.tell("image_announced", add(w, recordrows.Entry{ID: id, Kind: recordrows.Image}, facts).ID)
		return nil
	})
}

func (b *Book) openImage(ctx context.Context, row recordrows.Entry) (wire.Entry, wire.ImageFacts, error) {
	owner, err := b.registry().Patient(ctx, row.Patient)
	if err != nil {
		return wire.Entry{}, wire.ImageFacts{}, err
	}
	r, err := open[wire.ImageFacts](owner, row)
	return r.Entry, r.Facts, err
}

// An Upload is a photo or a report's file that has been announced.
type Upload struct {
	Row    recordrows.Entry
	Owner  patients.Patient
	Policy wire.ImagePolicy
	Head   wire.Entry
	// Image is a photo's. File is a report's file's, and has a photo's type and hash too.
	Image wire.ImageFacts
	File  wire.FileFacts
}

// IsPHI implements phi.Marker.
func (Upload) IsPHI() {}

// Upload returns the one with this id, of the kind [recordrows.Image] or [recordrows.File].
func (b *Book) Upload(ctx context.Context, id rings.ID, kind rings.Code) (u Upload, err error) {
	if u.Row, err = b.row(ctx, id, kind); err != nil {
		return u, err
	}
	if u.Owner, err = b.registry().Patient(ctx, u.Row.Patient); err != nil {
		return u, err
	}
	product, err := b.Products.Product(ctx, u.Row.Product)
	asPhoto, photoErr := open[wire.ImageFacts](u.Owner, u.Row)
	asFile, fileErr := open[wire.FileFacts](u.Owner, u.Row)
	u.Policy, u.Head, u.Image, u.File = product.Images, asPhoto.Entry, asPhoto.Facts, asFile.Facts
	return u, cmp.Or(err, photoErr, fileErr)
}

// MaxBytes is the most that its content may have.
func (u Upload) MaxBytes() int64 {
	if u.Row.Kind == recordrows.File {
		return MaxFileBytes
	}
	return cmp.Or(u.Policy.MaxBytes, usualPhotoBytes)
}

var photoTypes = map[photo.Kind]string{photo.JPEG: "image/jpeg", photo.PNG: "image/png", photo.HEIC: "image/heic"}

// Examine holds content against what was announced and what the product takes, and notes what it is.
func (u *Upload) Examine(ctx context.Context, content *io.SectionReader) error {
	digest := sha256.New()
	if _, err := io.Copy(digest, content); err != nil {
		return err
	}
	sum, found, start := hex.EncodeToString(digest.Sum(nil)), photoTypes[photo.Sniff(content)], make([]byte, 1024)
	if n, _ := content.ReadAt(start, 0); found == "" && bytes.Contains(start[:n], []byte("%PDF-")) {
		found = "application/pdf"
	}
	switch isPhoto := u.Row.Kind == recordrows.Image; {
	case cmp.Or(u.File.SHA256, sum) != sum, cmp.Or(u.File.Size, content.Size()) != content.Size():
		return ErrHash
	case cmp.Or(u.File.Type, found) != found:
		return ErrFileType
	case !isPhoto:
		u.File.SHA256, u.File.Size = sum, content.Size()
		return nil
	case !strings.HasPrefix(found, "image/"), len(u.Policy.Types) > 0 && !slices.Contains(u.Policy.Types, found):
		return ErrFileType
	}
	u.Image.SHA256, u.Image.Type = sum, found
	return u.describe(ctx, content)
}

func (u *Upload) describe(ctx context.Context, content *io.SectionReader) error {
	file, err := io.ReadAll(io.NewSectionReader(content, 0, content.Size()))
	if err != nil {
		return err
	}
	if u.Image.Type == photoTypes[photo.HEIC] {
		if file, err = photo.FromHEIC(ctx, file); err != nil {
			return ctx.Err() // without a decoder it is kept all the same, and has no known size
		}
	}
	read, err := photo.Parse(file, u.Policy.EXIF)
	if errors.Is(err, photo.ErrDamaged) {
		return ErrFileType
	}
	if err == nil {
		u.Image.Width, u.Image.Height, u.Image.EXIF = read.Size().X, read.Size().Y, read.EXIF()
	}
	return err
}

// Arrived stores that an upload's content is this capture, and what the virus scanner made of it.
func (b *Book) Arrived(ctx context.Context, actor policy.Actor, u Upload, capture rings.ID, scan rings.Code) error {
	return b.writeTo(ctx, actor, u.Row.ID, u.Row.Kind, func(w *writing, row recordrows.Entry) error {
		if row.Capture, u.File.Scan = capture, scan; row.Kind == recordrows.Image {
			w.tell("image_received", put(w, row, u.Head, u.Image).ID)
		} else {
			put(w, row, u.Head, u.File)
			w.tell(EventHistologyUpdated, u.File.Report)
		}
		return nil
	})
}

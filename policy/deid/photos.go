package deid

import (
	"cmp"
	"context"
	"crypto/sha256"
	"image"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/burnin"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	defaultPhotoBytes = 64 << 20
	mostPhotoBytes    = 1 << 30
	mostDerivatives   = 8
	longestSide       = 8192
)

// photoPolicy is the section [photos] of a profile file.
type photoPolicy struct {
	RetainEXIF  []string `toml:"retain_exif"`
	MaxBytes    int64    `toml:"max_bytes"`
	Derivatives []struct {
		Name rings.Code
		Side int
	}
}

var (
	errRetain = fault.New("profile_exif", "photos.retain_exif names a field that is unknown, or that can identify someone",
		"use one of those listed")
	errPhotoPolicy = fault.New("profile_photos", "[photos] is out of range",
		"give max_bytes up to 1073741824, and up to 8 derivatives, each with its own lower-case name and a side from 1 to 8192")
	errPhotoTooLarge = fault.New("photo_too_large", "the photo is over the size limit", "raise photos.max_bytes in a profile file, or export it smaller")
)

func (p *photoPolicy) check() error {
	for _, name := range p.RetainEXIF {
		if !slices.ContainsFunc(photo.Retainable(), func(field string) bool { return strings.EqualFold(field, name) }) {
			return errRetain.About(name + "; the fields are " + strings.Join(photo.Retainable(), ", "))
		}
	}
	sound := p.MaxBytes >= 0 && p.MaxBytes <= mostPhotoBytes && len(p.Derivatives) <= mostDerivatives && len(p.sides()) == len(p.Derivatives)
	for _, d := range p.Derivatives {
		sound = sound && d.Name.Valid() && d.Side >= 1 && d.Side <= longestSide
	}
	if !sound {
		return errPhotoPolicy
	}
	return nil
}

func (p *photoPolicy) sides() map[rings.Code]int {
	sides := map[rings.Code]int{}
	for _, d := range p.Derivatives {
		sides[d.Name] = d.Side
	}
	return sides
}

// Derivatives returns the longer side, in pixels, of each smaller copy that is made of a photo.
func (p *Profile) Derivatives() map[rings.Code]int { return p.photos.sides() }

// A Derivative is a smaller copy of a released photo, as a JPEG file.
type Derivative struct {
	Name    rings.Code
	Content []byte
}

// scrubPhoto is [Scrub] for a file that is not DICOM but a photo.
func scrubPhoto(ctx context.Context, w io.Writer, source *parsed.Capture, options Options) (Result, error) {
	s := newScrubber(source, &dicom.File{Data: new(dicom.DataSet)}, options)
	if s.risk, s.face = ReasonPhoto, ReasonFacePhoto; options.CloseUp {
		s.face = ""
	}
	switch {
	case photo.Sniff(source) == photo.HEIC:
		return s.held(reasonHEIC), nil
	case options.Profile.dicomOnly:
		return s.held(reasonNotDICOM), nil
	}
	result, content, err := s.cleanPhoto(ctx, source, source.Size())
	if stopped, ok := s.undecodable(err); ok {
		return stopped, nil
	}
	if err == nil && result.Status == StatusReleased {
		_, err = w.Write(content)
	}
	if err != nil {
		return Result{}, err
	}
	return result, nil
}

func (s *scrubber) cleanPhoto(ctx context.Context, source io.ReaderAt, size int64) (Result, []byte, error) {
	if limit := cmp.Or(s.Profile.photos.MaxBytes, defaultPhotoBytes); size > limit {
		return Result{}, nil, errPhotoTooLarge.With("limit in bytes", limit)
	}
	file, err := io.ReadAll(dicom.Bulk{Source: source, Length: size}.Open())
	if err != nil {
		return Result{}, nil, err
	}
	// A photo has no UID, so its content names it.
	sum := sha256.Sum256(file)
	s.trace.subjects[scopeInstance] = s.standIn(string(sum[:]))
	read, err := photo.Parse(file, s.Profile.photos.RetainEXIF)
	if err == nil {
		err = s.searchForFace(ctx)
	}
	switch {
	case err != nil:
		return Result{}, nil, err
	case s.HeaderOnly && !s.FindMasks:
		return s.released(), nil, nil
	case s.holdsFace():
		return s.held(s.face), nil, nil
	}
	s.note(pixelVerdict(removed, grounds{hipaaUniqueID, fromPS315}), read.Dropped)

	var picture image.Image
	if len(s.Masks) > 0 || s.wantsSearch(s.risk) || len(s.Profile.photos.Derivatives) > 0 {
		if picture, err = s.capture.Picture(read); err != nil {
			return Result{}, nil, err
		}
		decoded, err := s.capture.Image(ctx)
		if err != nil {
			return Result{}, nil, err
		}
		if hold, err := s.findMasks(ctx, decoded, new(burnin.Findings)); hold != "" || err != nil {
			return s.held(hold), nil, err
		}
	}
	if s.HeaderOnly {
		return s.released(), nil, nil
	}
	s.notePixels()
	return s.encodePhoto(read, picture)
}

// encodePhoto compresses a photo again only if it is masked, and then without loss.
func (s *scrubber) encodePhoto(read *photo.Photo, picture image.Image) (result Result, content []byte, err error) {
	result = s.released()
	if len(s.masked) == 0 {
		result.Extension, content = string(read.Kind), read.Clean()
	} else {
		picture, result.Extension = photo.Mask(picture, s.masked), string(photo.PNG)
		content, err = read.Lossless(picture)
	}
	sides := s.Profile.Derivatives()
	for _, name := range slices.Sorted(maps.Keys(sides)) {
		if err == nil {
			var small []byte
			small, err = read.Derive(picture, sides[name])
			result.Derivatives = append(result.Derivatives, Derivative{name, small})
		}
	}
	return result, content, err
}

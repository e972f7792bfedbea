// Package deid de-identifies DICOM files by the profiles of PS3.15 Annex E,
// and records each decision that it makes.
//
// Start with [Builtin] and [Scrub]. A DICOM file is never loaded whole: its pixels
// are copied from the source to the writer, or masked a frame at a time. What cannot be inspected is held.
// The names of profiles, the reason codes and the binary form of a [Trace] stay
// compatible; what a profile removes may grow with the standard.
package deid

import (
	"context"
	"image"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// What became of a file.
const (
	StatusReleased rings.Code = "released" // it was cleaned and written
	StatusHeld     rings.Code = "held"     // it may hold identity that cannot be removed
	StatusRefused  rings.Code = "refused"  // it cannot be read
	StatusSkipped  rings.Code = "skipped"  // it is an index of other files
)

// A PixelMode says what to do with an image that may show text or a face.
type PixelMode uint8

// The pixel modes. None of them releases an embedded document.
const (
	PixelsAuto PixelMode = iota // mask its text, and release it if a device profile or Tesseract clears it
	PixelsKeep                  // release it as it is, and trace the override
	PixelsMask                  // mask its text, and trust that all was found
)

// Options are the settings of one call to [Scrub]. Profile and Key are required.
type Options struct {
	Profile *Profile
	Pixels  PixelMode
	// Masks are boxes that a person drew. They are black in every frame, in any mode.
	Masks []image.Rectangle
	// Devices, if set, returns where a device prints identifiers on images of this size.
	Devices func(maker, model string, size image.Point) []image.Rectangle
	// Reviewed is a person's word that a head scan or a photo may leave, whatever face it shows.
	Reviewed bool
	// CloseUp is the sender's word that a photo is of a patch of skin. It is then searched for a face, and not taken to show one.
	CloseUp bool
	// SeriesFaceRisk is the [Result.FaceRisk] of another slice of the same volume, which holds this one too.
	SeriesFaceRisk rings.Code
	// HeaderOnly leaves out pixels, waveforms, documents and all other binary
	// values. The pixels are still screened, but a risk is only reported, and does not hold the file.
	HeaderOnly bool
	// FindMasks makes HeaderOnly search the pixels all the same, and hold what it cannot clear.
	FindMasks bool
	// Key decides the new UIDs, the date shift and the trace's checksums. Files
	// that are scrubbed under one key keep their references to each other.
	Key rings.Key
	// Pseudonym is the patient's new name and id. If it is unset, one is derived
	// from the patient's id under Key.
	Pseudonym rings.ID
	// Subject is what is known of the patient and the study from outside this file.
	Subject Subject
}

// A Subject overrides what one file says of its patient and its study. Any part may be unset.
type Subject struct {
	// Identity is what the patient's code is derived from. Give every file of a study the same.
	Identity []string
	// Code is the patient's new name and id, in place of a derived one and of [Options.Pseudonym].
	Code string
	// ShiftDays is added to the dates that the profile shifts, in place of a derived number.
	ShiftDays int
	// StartDate and StartTime are when the study began, as YYYYMMDD and HHMMSS.
	StartDate, StartTime string
	// Unlisted holds the file, for a caller who has a list of codes that lacks this patient.
	Unlisted bool
}

// IsPHI implements phi.Marker.
func (Subject) IsPHI() {}

// A Result says what became of a file. It holds no PHI.
type Result struct {
	Status rings.Code
	// Reason is why the file was not released. See [Explain].
	Reason rings.Code
	// Detail is the cause of a refusal or a hold, with its offset or attribute.
	Detail string
	// TextRisk is why the file's bulk data may show identity, whether or not it was held.
	TextRisk rings.Code
	// FaceRisk is why it may show a face.
	FaceRisk rings.Code
	// Masks are the boxes that were painted black.
	Masks []image.Rectangle
	// Extension fits what was written: ".dcm", ".jpg" or ".png".
	Extension   string
	Derivatives []Derivative
	// Ring is the outermost ring in which the output may be kept.
	Ring rings.Ring
	// Costs are the analyses that the input allowed and the output does not. See [Explain].
	Costs []rings.Code
	// Trace is never nil. Unless the file was released, it lists no attribute but one that holds it.
	Trace *Trace
}

var errOptions = fault.New("deid_options", "de-identification needs a profile, a key and a known pixel mode",
	"set Options.Profile and Options.Key")

// Scrub de-identifies a DICOM, JPEG or PNG file of size bytes. It writes to w only if it
// releases the file. Bad input is a [Result] and no error. After an error, which
// comes from ctx, options, source or w, discard whatever was written.
//
// Scrub is safe for concurrent use.
func Scrub(ctx context.Context, w io.Writer, source io.ReaderAt, size int64, options Options) (Result, error) {
	if options.Profile == nil || options.Profile.rules == nil || options.Key.IsZero() || options.Pixels > PixelsMask {
		return Result{}, errOptions
	}
	// The gate's source is parsed already, and shares its decoded pixels.
	capture, err := parsed.Read(source, size)
	if err != nil {
		return Result{}, err
	}
	if capture.IsPhoto() && options.Subject.Unlisted {
		return options.Profile.stopped(StatusHeld, reasonUnlisted), nil
	}
	if capture.IsPhoto() {
		return scrubPhoto(ctx, w, capture, options)
	}
	file, err := capture.Copy()
	if err != nil {
		return unread(source, size, options.Profile, err), nil
	}
	if isDirectory(file.Meta) || file.Data.Has(tag.DirectoryRecordSequence) {
		return options.Profile.stopped(StatusSkipped, reasonDirectory), nil
	}
	if !completeFromMeta(file) {
		return options.Profile.stopped(StatusRefused, reasonNoInstance), nil
	}
	if file.HasUnknownSyntax() {
		return options.Profile.stopped(StatusHeld, fault.CodeOf(dicom.ErrUnknownSyntax)), nil
	}
	if options.Subject.Unlisted {
		return options.Profile.stopped(StatusHeld, reasonUnlisted), nil
	}
	s := newScrubber(capture, file, options)
	result, err := s.run(ctx)
	if stopped, ok := s.undecodable(err); ok {
		return stopped, nil
	}
	if err != nil || result.Status != StatusReleased {
		return result, err
	}
	if err := file.Write(w); err != nil {
		return Result{}, fault.Wrap(err, "write the de-identified file")
	}
	return result, nil
}

// unread accounts for a file that the reader would not take.
func unread(source io.ReaderAt, size int64, profile *Profile, cause error) Result {
	if meta, err := dicom.ReadMeta(source, size); err == nil && isDirectory(meta) {
		return profile.stopped(StatusSkipped, reasonDirectory)
	}
	result := profile.stopped(StatusRefused, fault.CodeOf(cause))
	result.Detail = fault.Describe(cause)
	return result
}

func (p *Profile) stopped(status, reason rings.Code) Result {
	return Result{Status: status, Reason: reason, Ring: rings.Local, Trace: &Trace{profile: p.name}}
}

func isDirectory(meta *dicom.DataSet) bool {
	return meta.Text(tag.MediaStorageSOPClassUID) == "1.2.840.10008.1.3.10"
}

// completeFromMeta takes the class and instance from the meta information where
// the data set lacks them, and reports whether the file is an instance at all.
func completeFromMeta(file *dicom.File) bool {
	for own, inMeta := range map[tag.Tag]tag.Tag{
		tag.SOPClassUID: tag.MediaStorageSOPClassUID, tag.SOPInstanceUID: tag.MediaStorageSOPInstanceUID,
	} {
		if uid := file.Meta.Text(inMeta); uid != "" && file.Data.Text(own) == "" {
			file.Data.SetText(own, uid)
		}
	}
	return file.Data.Has(tag.SOPClassUID) && file.Data.Has(tag.SOPInstanceUID)
}

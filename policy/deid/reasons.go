package deid

import (
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/burnin"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/replay"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Why bulk data may show identity. The first that applies is [Result.TextRisk].
const (
	ReasonEmbeddedDocument   rings.Code = "embedded_document"
	ReasonBurnedInAnnotation rings.Code = "burned_in_annotation"
	ReasonUltrasound         rings.Code = "ultrasound"
	ReasonPhoto              rings.Code = "photo"
	ReasonSecondaryCapture   rings.Code = "secondary_capture"
	ReasonOtherModality      rings.Code = "other_modality"
	ReasonUnknownClass       rings.Code = "unknown_class"

	// Where the header gives no reason, the pixels may; or nobody looked at them.
	reasonTextFound  rings.Code = "text_found"
	reasonUnscreened rings.Code = "unscreened"

	reasonAudio           rings.Code = "audio"
	reasonEmbeddedOverlay rings.Code = "embedded_overlay"
	reasonOpaqueStream    rings.Code = "opaque_stream"
)

// Why an image may show a face.
const (
	ReasonHeadVolume rings.Code = faces.HeadVolume
	ReasonFacePhoto  rings.Code = faces.Photo
)

// ReasonNoDecoder holds an image that only GDCM could decode.
const ReasonNoDecoder rings.Code = "needs_libgdcm_tools"

// ReasonIdentifierRemains holds a file with an identifier that cannot be cleaned. See [Trace.HeldBy].
const ReasonIdentifierRemains rings.Code = "identifier_remains"

const (
	reasonTextRemains   rings.Code = "text_remains"
	reasonMasksHideScan rings.Code = "masks_hide_scan"
	reasonSlideLabel    rings.Code = "slide_label"
	reasonHEIC          rings.Code = "heic"
	reasonNotDICOM      rings.Code = "profile_is_for_dicom"
	reasonAllPrivate    rings.Code = "content_is_private"
	reasonUnlisted      rings.Code = "not_in_map"
	reasonDirectory     rings.Code = "dicomdir"
	reasonNoInstance    rings.Code = "not_an_instance"
)

const (
	lookThenKeep = "look at the image; if it shows no identity, release it with --pixels keep"
	checkOrTrust = "install tesseract-ocr or add a device profile; or have a person approve it, in a review or with --pixels mask"
	review       = "have a person look at it and approve it, in a review or with --reviewed"
)

// imageFaults are the errors that blame an image, and what becomes of it.
var imageFaults = map[rings.Code]rings.Code{
	fault.CodeOf(pixels.ErrTooLarge): StatusHeld, fault.CodeOf(pixels.ErrDamaged): StatusHeld,
	fault.CodeOf(photo.ErrDamaged): StatusRefused, fault.CodeOf(errPhotoTooLarge): StatusRefused,
	ReasonNoDecoder: StatusHeld, fault.CodeOf(pixels.ErrUnsupported): StatusHeld, fault.CodeOf(burnin.ErrTooDetailed): StatusHeld,
}

var explanations = []*fault.Error{
	fault.New(ReasonEmbeddedDocument, "the file wraps a document, such as a PDF, whose text cannot be cleaned",
		"redact the document by hand, or leave it out"),
	fault.New(ReasonBurnedInAnnotation, "the image declares that it has text burned into its pixels", checkOrTrust),
	fault.New(ReasonUltrasound, "ultrasound images usually show the patient's name in their pixels", checkOrTrust),
	fault.New(ReasonPhoto, "a photograph may show a label or a name", checkOrTrust),
	fault.New(ReasonHeadVolume, "a face can be rendered from a scan of the head", "remove it, in a review or with --faces deface; or "+review),
	fault.New(faces.Unsure, "the face could not be removed with confidence: that takes thin slices of a CT or MR that show the root of the nose, the forehead and the brain",
		"use another defacing tool; or have a person approve it as it is, in a review or with --reviewed in place of --faces deface"),
	fault.New(faces.Unchecked, "the series is large enough to show a face, and too many of its slices could not be decoded or placed to tell",
		"install libgdcm-tools or export the series uncompressed; or "+review),
	fault.New(ReasonFacePhoto, "a photograph may show a face", review),
	fault.New(reasonHEIC, "a HEIC photo can be neither cleaned nor searched", "export it as JPEG, or set the camera to its most compatible format"),
	fault.New(reasonNotDICOM, "the basic profile covers DICOM files alone, and this is a photo", "use the default profile, or extend basic in a profile file"),
	fault.New(ReasonSecondaryCapture, "secondary captures are often screens or scanned pages, with text in their pixels", checkOrTrust),
	fault.New(ReasonOtherModality, "the modality is OT, so nothing says what the image shows", checkOrTrust),
	fault.New(ReasonUnknownClass, "the SOP class is not a standard one, so nothing says what the file holds", lookThenKeep),
	fault.New(reasonTextFound, "the image has text in its pixels, though its header does not say so", checkOrTrust),
	fault.New(reasonSlideLabel, "the image shows a slide's label, which may be written by hand",
		"leave it out, or draw a box over the label in a review or with --mask"),
	fault.New(reasonMasksHideScan, "masking what looks like text would hide much of the scan",
		"look at the image; release it masked in a review or with --pixels mask, or as it is with --pixels keep"),
	fault.New(reasonAudio, "the file holds sound, and a voice identifies its speaker",
		"listen to it; if nobody speaks, release it with --pixels keep"),
	fault.New(reasonEmbeddedOverlay, "an overlay is stored inside pixel values from which it cannot be cleared", lookThenKeep),
	fault.New(reasonOpaqueStream, "the compressed frames are of a kind that cannot be searched for comments",
		"export the image uncompressed, or as JPEG, JPEG-LS, JPEG 2000 or RLE"),
	fault.New(reasonTextRemains, "Tesseract still reads text after masking", "look at the image, and draw boxes in a review or with --mask"),
	pixels.ErrTooLarge, pixels.ErrDamaged, pixels.ErrNoDecoder, pixels.ErrUnsupported, burnin.ErrTooDetailed, photo.ErrDamaged, errPhotoTooLarge,
	fault.New(ReasonIdentifierRemains, "one of the patient's identifiers is inside a value that cannot be cleaned",
		"correct that attribute at the source, or remove it with a rule in a profile file"),
	fault.New(reasonAllPrivate, "the file's content is all in private attributes, so nothing of the scan would be left",
		"export it in a standard format, or keep those attributes with a rule in a profile file; a review or --reviewed releases the header alone"),
	fault.New(reasonUnlisted, "the map has no row for this patient, or the file names no patient", "add the patient's id to the map, or leave the file out"),
	fault.New(reasonDirectory, "a DICOMDIR is an index of names and files, and is never copied",
		"make a new one from the output if you need it"),
	fault.New(reasonNoInstance, "the data set names no SOP class or no SOP instance",
		"export it again from its source as a DICOM file"),
	dicom.ErrEmpty, dicom.ErrUnknownType, dicom.ErrCutShort, dicom.ErrMalformed,
	dicom.ErrTooDeep, dicom.ErrValueTooLong, dicom.ErrHeaderTooLarge, dicom.ErrInflatedTooLarge, dicom.ErrUnknownSyntax, replay.ErrScattered,
}

// Explain returns a sentence on why a file was not released or on one of its [Result.Costs], and one on what to do next.
func Explain(reason rings.Code) (why, next string, ok bool) {
	for _, explanation := range slices.Concat(explanations, costs) {
		if fault.CodeOf(explanation) == reason {
			return fault.Describe(explanation), fault.HintOf(explanation), true
		}
	}
	return "", "", false
}

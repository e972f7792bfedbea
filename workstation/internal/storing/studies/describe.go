// Package studies arranges captures into studies and series for the people who
// read them, and keeps what those people declare. All of it is sealed under the patient's key.
package studies

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// longestText bounds what a hostile header can put in a list.
const longestText = 256

// A summary is the plaintext of a capture's summary column.
type summary struct {
	Series   wire.SeriesSummary   `json:"series"`
	Instance wire.InstanceSummary `json:"instance"`
	// Depth is the slice's place along its own normal, if it has one.
	Depth *float64 `json:"depth,omitempty"`
}

func seal(patient patients.Patient, value any, context string) ([]byte, error) {
	plain, err := json.Marshal(value)
	return sealed.Encrypt(patient.Key, plain, context), err
}

func unseal(patient patients.Patient, stored []byte, context string, into any) error {
	plain, err := sealed.Decrypt(patient.Key, stored, context)
	if err == nil && json.Unmarshal(plain, into) != nil {
		return sealed.ErrVersion
	}
	return err
}

const studyContext = "study"

func captureContext(id rings.ID) string { return "summary " + id.String() }

// StudyLookup is the keyed hash of a study's UID.
func StudyLookup(index rings.Key, uid string) []byte {
	return index.MAC([]byte("study uid"), []byte(uid))
}

// A Glance is what the lists need of a capture's content.
type Glance struct {
	own   summary
	study wire.StudySummary
}

// IsPHI implements phi.Marker.
func (Glance) IsPHI() {}

// GlanceAt reads a capture. file is its header, or nil if it is not DICOM.
func GlanceAt(content ring1.Content, file *dicom.File) (g Glance) {
	g.own.Instance = wire.InstanceSummary{Size: content.Size(), Filetype: Filetype(content, file != nil)}
	if file != nil {
		g.study = g.own.read(file)
	} else if photo.Sniff(content) != "" {
		g.own.Series.Modality, g.own.Instance.Frames = string(wire.KindPhoto), 1
	}
	return g
}

// Describe seals the summaries under the patient's key.
func (g Glance) Describe(index rings.Key, patient patients.Patient, capture catalog.Capture) (catalog.Description, error) {
	own, study := g.own, g.study
	own.Series.Modality = cmp.Or(own.Series.Modality, string(capture.Kind), "file")
	lookup := StudyLookup(index, study.UID)
	if study.UID == "" {
		// What has no study of its own is grouped by kind and day.
		study.Date = time.Unix(capture.Taken, 0).UTC().Format("20060102")
		lookup = patient.Key.MAC([]byte("study"), []byte(own.Series.Modality), []byte(study.Date))
	}
	stored, err := seal(patient, own, captureContext(capture.ID))
	return catalog.Description{Study: lookup, Modality: own.Series.Modality, Summary: stored, Summarise: func(known []byte) ([]byte, error) {
		if known != nil && unseal(patient, known, studyContext, &study) == nil && slices.Contains(study.Modalities, own.Series.Modality) {
			return nil, nil
		}
		study.Modalities = append(study.Modalities, own.Series.Modality)
		return seal(patient, study, studyContext)
	}}, err
}

func (s *summary) read(file *dicom.File) wire.StudySummary {
	data := file.Data
	text := func(t tag.Tag) string {
		value := data.Text(t)
		return strings.ToValidUTF8(value[:min(len(value), longestText)], "")
	}
	number := func(t tag.Tag) int {
		n, _ := data.Int(t)
		return n
	}
	s.Series = wire.SeriesSummary{
		UID: text(tag.SeriesInstanceUID), Modality: cmp.Or(text(tag.Modality), "OT"), Number: number(tag.SeriesNumber), Description: text(tag.SeriesDescription),
	}
	i := &s.Instance
	i.UID, i.Class, i.Syntax, i.Number = text(tag.SOPInstanceUID), text(tag.SOPClassUID), string(file.Syntax), number(tag.InstanceNumber)
	if data.PixelElement() != nil {
		i.Rows, i.Columns, i.Bits, i.Frames = number(tag.Rows), number(tag.Columns), number(tag.BitsAllocated), max(1, number(tag.NumberOfFrames))
	}
	s.Depth = slicestack.PlaceOf(data).Depth
	return wire.StudySummary{
		UID: text(tag.StudyInstanceUID), Date: text(tag.StudyDate), Time: text(tag.StudyTime), Accession: text(tag.AccessionNumber),
		StudyID: text(tag.StudyID), Description: text(tag.StudyDescription), Referrer: text(tag.ReferringPhysicianName), Sex: text(tag.PatientSex),
	}
}

// PlaceOf returns where a member lies in its series, and its modality. Of one that has not been described, neither is known.
func PlaceOf(patient patients.Patient, member catalog.Member) (place slicestack.Place, modality string) {
	var own summary
	if unseal(patient, member.Summary, captureContext(member.ID), &own) != nil {
		return place, ""
	}
	return slicestack.Place{Depth: own.Depth, Number: own.Instance.Number}, own.Series.Modality
}

// Filetype returns the ending that a capture's file should have.
func Filetype(content ring1.Content, isDICOM bool) string {
	if isDICOM {
		return "dcm"
	}
	start := make([]byte, 512)
	n, _ := content.ReadAt(start, 0)
	known := map[string]string{"image/jpeg": "jpg", "image/png": "png", "audio/wave": "wav", "application/pdf": "pdf"}
	return cmp.Or(known[http.DetectContentType(start[:n])], "bin")
}

// Header returns a capture's header, or nil if it cannot be read as DICOM.
func Header(content ring1.Content) (file *dicom.File, err error) {
	err = fault.Catch(func() (err error) {
		file, err = dicom.Read(content, content.Size())
		return err
	})
	if dicom.IsBadInput(err) || errors.Is(err, fault.ErrPanic) {
		return nil, nil
	}
	return file, err
}

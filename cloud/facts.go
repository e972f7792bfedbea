package cloud

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/measuring/results"
	"github.com/ringfence/ringfence/rings"
)

// modalities are the only group names, so that no text from a header can become public.
var modalities = []rings.Code{
	"bmd", "cr", "ct", "dms", "dx", "ecg", "eeg", "io", "mg", "mr", "nm", "oct", "opm", "opt", "pr", "pt", "px", "rf",
	"rtdose", "rtimage", "rtplan", "rtstruct", "seg", "sm", "sr", "us", "xa",
}

const (
	otherModality  rings.Code = "other"
	sensorModality rings.Code = "sensor"
)

// facts are what the tables need of one record: numbers, hashes and words from fixed lists.
type facts struct {
	ID rings.ID `json:"id"`
	// Rank is 0 for a lone record, and rises with the edition of a series. OfSeries are the measures of the whole series.
	Rank     int                    `json:"rank,omitempty"`
	OfSeries map[rings.Code]float64 `json:"of_series,omitempty"`

	Provisional bool                   `json:"provisional,omitempty"`
	Study       string                 `json:"study,omitempty"`
	Series      string                 `json:"series,omitempty"`
	Modality    rings.Code             `json:"modality"`
	Date        time.Time              `json:"date,omitzero"`
	Sex         string                 `json:"sex,omitempty"`
	Age         *float64               `json:"age,omitempty"`
	Weight      *float64               `json:"weight,omitempty"`
	Height      *float64               `json:"height,omitempty"`
	Measures    map[rings.Code]float64 `json:"measures,omitempty"`
	Side        rings.Code             `json:"side,omitempty"`
	Methods     map[rings.Code]int     `json:"methods,omitempty"`
	Notes       []rings.Code           `json:"notes,omitempty"`
	// Planes has the position and then the two axes of each frame of a lone record.
	Planes [][]float64 `json:"planes,omitempty"`
}

func factsOf(r ring2doc.Record, inSeries bool) facts {
	f := facts{ID: r.ID, Provisional: r.Provisional, Measures: r.Measures, Methods: r.Methods, Notes: slices.Concat(r.Notes, r.Series.Notes)}
	if inSeries {
		f.Rank, f.OfSeries = 1+max(0, r.Series.Edition), r.Series.Measures
	}
	// A few B-scans must not give the number that their volume was refused.
	if slices.Contains(r.Series.Notes, glossary.NotSegmented) {
		maps.DeleteFunc(f.Measures, func(name rings.Code, _ float64) bool { return glossary.Describe(name).Method == glossary.RetinaLayers })
	}
	// DXA scanners claim other modalities, and a plain photo has none.
	var byMethod rings.Code
	switch {
	case r.Kind == ring2doc.KindReadings:
		byMethod = sensorModality
	case r.Methods[glossary.DXAResults] > 0:
		byMethod = "bmd"
	case r.Methods[glossary.LesionOutline] > 0:
		byMethod = "dms"
	}
	file, err := dicom.Read(bytes.NewReader(r.Header), int64(len(r.Header)))
	if err != nil {
		if f.Modality = cmp.Or(byMethod, otherModality); r.Kind != ring2doc.KindReadings {
			f.Series = featuretable.KeyOf(r, nil, tag.SeriesInstanceUID)
		}
		return f
	}
	data := file.Data
	f.Study, f.Series = featuretable.KeyOf(r, data, tag.StudyInstanceUID), featuretable.KeyOf(r, data, tag.SeriesInstanceUID)
	f.Modality, f.Side = cmp.Or(byMethod, modalityOf(data)), results.Side(data)
	f.Date, _ = time.Parse(dicomDate, data.Text(tag.StudyDate)) // without one it stays zero
	if sex := strings.ToUpper(data.Text(tag.PatientSex)); slices.Contains([]string{"F", "M", "O"}, sex) {
		f.Sex = sex
	}
	f.Age, f.Weight, f.Height = ageOf(data, f.Date), positive(data.Floats(tag.PatientWeight)), positive(data.Floats(tag.PatientSize))
	if inSeries {
		return f
	}
	for frame := range max(1, len(data.Items(tag.PerFrameFunctionalGroupsSequence))) {
		at := slicestack.ForFrame(data, frame, tag.PlanePositionSequence).Floats(tag.ImagePositionPatient)
		axes := slicestack.ForFrame(data, frame, tag.PlaneOrientationSequence).Floats(tag.ImageOrientationPatient)
		if plane := slices.Concat(at, axes); len(at) == 3 && len(axes) == 6 && !slices.ContainsFunc(plane, notFinite) {
			f.Planes = append(f.Planes, plane)
		}
	}
	return f
}

const dicomDate = "20060102"

func notFinite(number float64) bool { return math.IsNaN(number) || math.IsInf(number, 0) }

func positive(numbers []float64) *float64 {
	if len(numbers) == 0 || numbers[0] <= 0 || notFinite(numbers[0]) {
		return nil
	}
	return &numbers[0]
}

// ageOf returns whole years, up to 90.
func ageOf(data *dicom.DataSet, date time.Time) *float64 {
	if text := data.Text(tag.PatientAge); len(text) == len("045Y") {
		count, err := strconv.Atoi(text[:3])
		if perYear := map[byte]int{'Y': 1, 'M': 12, 'W': 52, 'D': 365}[text[3]]; err == nil && count >= 0 && perYear > 0 {
			return new(float64(min(count/perYear, table.PooledAge)))
		}
	}
	if born, err := time.Parse(dicomDate, data.Text(tag.PatientBirthDate)); err == nil && date.Year() >= born.Year() {
		return new(float64(min(date.Year()-born.Year(), table.PooledAge)))
	}
	return nil
}

func modalityOf(data *dicom.DataSet) rings.Code {
	modality := data.Text(tag.Modality)
	i := slices.IndexFunc(modalities, func(known rings.Code) bool { return strings.EqualFold(string(known), modality) })
	if i < 0 {
		return otherModality
	}
	return modalities[i]
}

func compareIDs(a, b rings.ID) int { return strings.Compare(a.String(), b.String()) }

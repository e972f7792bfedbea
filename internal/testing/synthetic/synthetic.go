// Package synthetic makes DICOM images of patients who do not exist, the same
// bytes every time, for the demo and for tests.
package synthetic

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

const (
	// NameMarker is in every patient's name and id, so that a byte search can show where they went.
	NameMarker = "SYNTHETIC"
	// UIDRoot starts every UID, for the same search.
	UIDRoot = "2.25.7700770077"

	side = 96
)

// A Modality is a kind of image.
type Modality struct {
	name, sopClass string
	number         int
	noise          float64
}

// The modalities that can be made.
var (
	CT          = Modality{"CT", "1.2.840.10008.5.1.4.1.1.2", 1, 20}
	MR          = Modality{"MR", "1.2.840.10008.5.1.4.1.1.4", 2, 60}
	Mammography = Modality{"MG", "1.2.840.10008.5.1.4.1.1.1.2", 3, 10}
	Ultrasound  = Modality{"US", "1.2.840.10008.5.1.4.1.1.6.1", 4, 200}
	Photograph  = Modality{"XC", "1.2.840.10008.5.1.4.1.1.77.1.4", 5, 10}
)

// Image returns one instance of a patient's one series in this modality.
func (m Modality) Image(patient, instance int) *dicom.DataSet {
	study := fmt.Sprintf("%s.%d.%d", UIDRoot, patient, m.number)
	burnedIn := "NO"
	if m == Ultrasound {
		burnedIn = "YES"
	}
	data := new(dicom.DataSet)
	if m == CT || m == MR {
		data.SetFloat(tag.PixelSpacing, 4, 4).SetFloat(tag.ImageOrientationPatient, 1, 0, 0, 0, 1, 0).
			SetFloat(tag.ImagePositionPatient, 0, 0, 5*float64(instance))
	}
	if m == CT {
		data.SetFloat(tag.RescaleSlope, 1).SetFloat(tag.RescaleIntercept, -1024)
	}
	return data.
		SetText(tag.SOPClassUID, m.sopClass).
		SetText(tag.SOPInstanceUID, fmt.Sprintf("%s.1.%d", study, instance)).
		SetText(tag.StudyInstanceUID, study).
		SetText(tag.SeriesInstanceUID, study+".1").
		SetText(tag.Modality, m.name).
		SetText(tag.Manufacturer, "Acme").SetText(tag.ManufacturerModelName, "Phantom").
		SetText(tag.ImageType, "ORIGINAL", "PRIMARY").
		SetText(tag.PatientName, fmt.Sprintf("%s^PATIENT%03d", NameMarker, patient)).
		SetText(tag.PatientID, fmt.Sprintf("%s-%05d", NameMarker, patient)).
		SetText(tag.PatientBirthDate, fmt.Sprintf("%d0%d15", 1945+patient%50, 1+patient%9)).
		SetText(tag.PatientSex, []string{"F", "M"}[patient%2]).
		SetText(tag.StudyDate, fmt.Sprintf("202503%02d", 1+patient%28)).
		SetText(tag.InstitutionName, NameMarker+" CLINIC").
		SetText(tag.BurnedInAnnotation, burnedIn).
		SetInt(tag.InstanceNumber, instance).
		SetText(tag.PhotometricInterpretation, "MONOCHROME2").
		SetInt(tag.SamplesPerPixel, 1).SetInt(tag.Rows, side).SetInt(tag.Columns, side).
		SetInt(tag.BitsAllocated, 16).SetInt(tag.BitsStored, 12).SetInt(tag.HighBit, 11).SetInt(tag.PixelRepresentation, 0).
		SetBytes(tag.PixelData, m.phantom(patient, instance))
}

// phantom draws a noisy disc of fat around muscle around bone, in air, sized by the patient.
func (m Modality) phantom(patient, instance int) []byte {
	random := rand.New(rand.NewPCG(uint64(patient), uint64(instance))) //nolint:gosec // It must repeat.
	radius := side * (0.3 + 0.015*float64(patient%10))
	var pixels []byte
	for i := range side * side {
		level := 24.0
		switch distance := math.Hypot(float64(i%side-side/2), float64(i/side-side/2)); {
		case distance < radius/4:
			level = 2400
		case distance < radius*3/4:
			level = 1080
		case distance < radius:
			level = 920
		}
		// The sum of two dice is near enough to a bell, and the same on every processor.
		level += m.noise * float64(random.IntN(25)+random.IntN(25)-24) / 10
		pixels = binary.LittleEndian.AppendUint16(pixels, uint16(max(0, level)))
	}
	return pixels
}

// Encode returns data as a DICOM file.
func Encode(data *dicom.DataSet) ([]byte, error) {
	var file bytes.Buffer
	err := (&dicom.File{Data: data}).Write(&file)
	return file.Bytes(), err
}

package synthetic

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// Beside returns an instance with no image, in a series of its own in another instance's study.
func Beside(other *dicom.DataSet, series int, modality, class, description string) *dicom.DataSet {
	data, uid := other.Clone(), fmt.Sprintf("%s.%d", other.Text(tag.StudyInstanceUID), series)
	data.Elements = slices.DeleteFunc(data.Elements, func(e dicom.Element) bool {
		return e.Tag.Group() > tag.StudyInstanceUID.Group() || e.Tag == tag.ImagePositionPatient || e.Tag == tag.ImageOrientationPatient
	})
	return data.SetText(tag.SeriesInstanceUID, uid).SetText(tag.SOPInstanceUID, uid+".1").SetInt(tag.SeriesNumber, series).
		SetText(tag.Modality, modality).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1."+class).SetText(tag.SeriesDescription, description)
}

// PDF returns a file with a line of text on each page, and a script that a reader would run on opening it.
func PDF(pages ...string) []byte {
	objects, kids := []string{"<</Type/Catalog/Pages 2 0 R/OpenAction<</S/JavaScript/JS(app.alert(1))>>>>", ""}, ""
	for _, line := range pages {
		drawing := "BT /F 18 Tf 60 760 Td (" + line + ") Tj ET"
		kids += fmt.Sprintf("%d 0 R ", len(objects)+1)
		objects = append(objects,
			fmt.Sprintf("<</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Contents %d 0 R/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>", len(objects)+2),
			fmt.Sprintf("<</Length %d>>\nstream\n%s\nendstream", len(drawing), drawing))
	}
	objects[1] = fmt.Sprintf("<</Type/Pages/Kids[%s]/Count %d>>", kids, len(pages))
	file, places := []byte("%PDF-1.4\n"), "0000000000 65535 f \n"
	for i, object := range objects {
		places += fmt.Sprintf("%010d 00000 n \n", len(file))
		file = fmt.Appendf(file, "%d 0 obj\n%s\nendobj\n", i+1, object)
	}
	return fmt.Appendf(file, "xref\n0 %d\n%strailer\n<</Size %[1]d/Root 1 0 R>>\nstartxref\n%[3]d\n%%%%EOF\n", len(objects)+1, places, len(file))
}

// ECG adds ten seconds of three leads at 60 beats a minute. The R waves of the second are 1 mV high.
func ECG(data *dicom.DataSet) *dicom.DataSet {
	const hertz, microvoltsPerStep = 500, 2.5
	var channels []*dicom.DataSet
	for i, name := range strings.Fields("I II III") {
		channels = append(channels, new(dicom.DataSet).SetItems(tag.ChannelSourceSequence, Code(fmt.Sprint("5.6.3-9-", i+1), "SCPECG", "Lead "+name)).
			SetFloat(tag.ChannelSensitivity, microvoltsPerStep).SetItems(tag.ChannelSensitivityUnitsSequence, Code("uV", "UCUM", "microvolt")))
	}
	var samples []byte
	for i := range 10 * hertz {
		wave := func(at, width, microvolts float64) float64 {
			away := (float64(i%hertz)/hertz - at) / width
			return microvolts * math.Exp(-away*away)
		}
		for _, share := range []float64{0.6, 1, 0.4} {
			level := share * (wave(0.24, 0.03, 120) + wave(0.4, 0.01, 1000) + wave(0.44, 0.01, -250) + wave(0.68, 0.06, 280))
			samples = binary.LittleEndian.AppendUint16(samples, uint16(int16(math.Round(level/microvoltsPerStep))))
		}
	}
	return data.SetItems(tag.WaveformSequence, new(dicom.DataSet).SetText(tag.MultiplexGroupLabel, "Rhythm").SetFloat(tag.SamplingFrequency, hertz).
		SetInt(tag.NumberOfWaveformChannels, len(channels)).SetInt(tag.NumberOfWaveformSamples, 10*hertz).SetItems(tag.ChannelDefinitionSequence, channels...).
		SetInt(tag.WaveformBitsAllocated, 16).SetText(tag.WaveformSampleInterpretation, "SS").SetBytes(tag.WaveformData, samples))
}

// Reference returns the item that names an instance.
func Reference(to *dicom.DataSet) *dicom.DataSet {
	return new(dicom.DataSet).SetText(tag.ReferencedSOPClassUID, to.Text(tag.SOPClassUID)).SetText(tag.ReferencedSOPInstanceUID, to.Text(tag.SOPInstanceUID))
}

package features

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
)

func of(t testing.TB, data *dicom.DataSet) Found {
	t.Helper()
	return ofFile(t, Must(synthetic.Encode(data)), Asked{})
}

func ofFile(t testing.TB, file []byte, asked Asked) Found {
	t.Helper()
	found, err := Of(t.Context(), Must(parsed.Read(bytes.NewReader(file), int64(len(file)))), asked)
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func wantWithin(t *testing.T, found Found, share float64, want measures) {
	t.Helper()
	for name, value := range want {
		if got, has := found.Measures[name]; !has || math.Abs(got-value) > share*math.Abs(value) {
			t.Errorf("%s = %.4g, want %.4g; notes %v", name, got, value, found.Notes)
		}
	}
}

// trueSectors works the grid out from the eye's own formula, by angles, as a clinic's chart has it.
func trueSectors(eye synthetic.Eye) measures {
	sums, counts := measures{}, measures{}
	names := map[string][]string{"R": {"nasal", "superior", "temporal", "inferior"}, "L": {"temporal", "superior", "nasal", "inferior"}}[eye.Laterality]
	for x := -2.99; x < 3; x += 0.02 {
		for up := -2.995; up < 3; up += 0.02 {
			quarter := names[int(math.Mod(math.Atan2(up, x)*180/math.Pi+405, 360)/90)]
			region := map[int]string{0: "central", 1: "inner_" + quarter, 2: "inner_" + quarter, 3: "outer_" + quarter, 4: "outer_" + quarter, 5: "outer_" + quarter}[int(2*math.Hypot(x, up))]
			if thickness, _ := eye.Layers(eye.Fovea[0]+x, eye.Fovea[1]-up); region != "" {
				name := rings.Code("retina_thickness_" + region + "_um")
				sums[name], counts[name] = sums[name]+thickness, counts[name]+1
			}
		}
	}
	for name := range sums {
		sums[name] /= counts[name]
	}
	return sums
}

var smallRaster = synthetic.Raster{Scans: 31, Columns: 256, Rows: 320, Width: 6.6, RowSize: 0.0039}

func TestEachSectorOfAGeneratedVolumeIsRightToTwoPercent(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	var worst float64
	for i := range 8 {
		eye := synthetic.Eye{
			Laterality: []string{"R", "L"}[i%2], Fovea: [2]float64{0.6 * (dice.Float64() - 0.5), 0.6 * (dice.Float64() - 0.5)},
			Thickness: 260 + 100*dice.Float64(), Tilt: 130 * (dice.Float64() - 0.5), Speckle: 0.04 * float64(i+1), Vessels: 4 + i, Seed: uint64(i),
		}
		raster := smallRaster
		if i%4 == 3 {
			raster.Columns, raster.Rows, raster.RowSize = 200, 640, 0.00195
		}
		found, want := of(t, eye.Scan(raster, 1, 1)), trueSectors(eye)
		if wantWithin(t, found, 0.02, want); len(want) != 9 || len(found.Notes) > 0 {
			t.Errorf("eye %d: %d sectors, and the notes %v", i, len(want), found.Notes)
		}
		for name, value := range want {
			worst = max(worst, math.Abs(found.Measures[name]/value-1))
		}
		var whole, fibres float64
		for n := range raster.Scans * raster.Columns {
			a, b := eye.Layers(raster.Place(n/raster.Columns, n%raster.Columns))
			whole, fibres = whole+a/float64(raster.Scans*raster.Columns), fibres+b/float64(raster.Scans*raster.Columns)
		}
		wantWithin(t, found, 0.01, measures{"retina_thickness_um": whole, rings.Code("retina_thickness_" + []string{"right", "left"}[i%2] + "_um"): whole})
		wantWithin(t, found, 0.08, measures{"rnfl_thickness_um": fibres})
	}
	t.Logf("the worst sector is off by %.2f%%", 100*worst)
}

// bScans returns a volume as an instance for each frame, from the bottom up, with the places that change puts in.
func bScans(volume *dicom.DataSet, change func(scan *dicom.DataSet, index int)) (scans []*dicom.DataSet) {
	size := smallRaster.Rows * smallRaster.Columns
	for i := smallRaster.Scans - 1; i >= 0; i-- {
		scan := volume.Clone().SetText(tag.NumberOfFrames, "1").SetBytes(tag.PixelData, volume.Get(tag.PixelData).Value[i*size:][:size]).
			SetItems(tag.PerFrameFunctionalGroupsSequence, volume.Items(tag.PerFrameFunctionalGroupsSequence)[i])
		change(scan, i)
		scans = append(scans, scan)
	}
	return scans
}

func ofSeries(t *testing.T, instances []*dicom.DataSet) Found {
	t.Helper()
	var series Series
	for _, data := range instances {
		series.Add(data, of(t, data))
	}
	return series.Summary(series.Whole())
}

func TestBScansThatComeOneByOneGiveTheGridHoweverTheyArePlaced(t *testing.T) {
	eye := synthetic.Eye{Laterality: "L", Thickness: 300, Speckle: 0.1}
	volume, apart := eye.Scan(smallRaster, 1, 1), smallRaster.Width/float64(smallRaster.Scans-1)
	onFundus := func(scan *dicom.DataSet, ends ...float64) {
		scan.SetItems(tag.PerFrameFunctionalGroupsSequence, new(dicom.DataSet).SetItems(tag.OphthalmicFrameLocationSequence, new(dicom.DataSet).SetFloat(tag.ReferenceCoordinates, ends...)))
	}
	for name, c := range map[string]struct {
		place func(*dicom.DataSet, int)
		note  rings.Code
	}{
		"in the patient": {func(*dicom.DataSet, int) {}, ""},
		"on the fundus": {func(scan *dicom.DataSet, i int) {
			onFundus(scan, 50+100*apart*float64(i), 30, 50+100*apart*float64(i), 690)
		}, ""},
		"by their numbers": {func(scan *dicom.DataSet, i int) {
			scan.Remove(tag.PerFrameFunctionalGroupsSequence).SetInt(tag.InstanceNumber, i+1).SetFloat(tag.SpacingBetweenSlices, apart)
		}, glossary.OrderAssumed},
		"nowhere": {func(scan *dicom.DataSet, _ int) { scan.Remove(tag.PerFrameFunctionalGroupsSequence) }, glossary.NoScanSpacing},
		"as a star": {func(scan *dicom.DataSet, i int) {
			down, across := math.Sincos(float64(i) / 10)
			onFundus(scan.SetFloat(tag.SpacingBetweenSlices, apart), 400-330*down, 400-330*across, 400+330*down, 400+330*across)
		}, glossary.NoScanSpacing},
	} {
		found := ofSeries(t, bScans(volume, c.place))
		if _, hasMap := found.Maps["thickness"]; string(c.note) != strings.Trim(fmt.Sprint(found.Notes), "[]") || hasMap == (c.note == glossary.NoScanSpacing) {
			t.Errorf("%s: the notes are %v, and a map is %t", name, found.Notes, hasMap)
		} else if hasMap {
			wantWithin(t, found, 0.02, trueSectors(eye))
		}
	}
}

func TestAScanThatCannotBeMeasuredSaysWhyAndGivesNoNumber(t *testing.T) {
	one := synthetic.Raster{Scans: 1, Columns: 256, Rows: 320, Width: 6, RowSize: 0.0039}
	scan := func(change func(pixels []byte)) *dicom.DataSet {
		data := synthetic.Eye{Thickness: 300, Speckle: 0.1}.Scan(one, 1, 1)
		change(data.Get(tag.PixelData).Value)
		return data
	}
	for name, c := range map[string]struct {
		data *dicom.DataSet
		note rings.Code
	}{
		"blank":       {scan(func(pixels []byte) { clear(pixels) }), glossary.NotSegmented},
		"noise":       {scan(func(pixels []byte) { _, _ = rand.NewChaCha8([32]byte{}).Read(pixels) }), glossary.NotSegmented},
		"upside down": {scan(slices.Reverse), glossary.NotSegmented},
		"cut off":     {scan(func(pixels []byte) { clear(pixels[copy(pixels, pixels[170*256:]):]) }), glossary.NotSegmented},
		"no spacing":  {scan(func([]byte) {}).Remove(tag.SharedFunctionalGroupsSequence), glossary.NoSpacing},
		"in µm":       {scan(func([]byte) {}).Remove(tag.SharedFunctionalGroupsSequence).SetFloat(tag.PixelSpacing, 3.9, 23), glossary.NotSegmented},
	} {
		if found := of(t, c.data); len(found.Shown(false).Measures) > 0 || !slices.Equal(found.Notes, []rings.Code{c.note}) {
			t.Errorf("%s: %v, with the notes %v", name, found.Measures, found.Notes)
		}
	}
	found := of(t, synthetic.Eye{Thickness: 300}.Scan(smallRaster, 1, 1))
	if _, has := found.Measures["retina_thickness_inner_nasal_um"]; has || found.Measures["retina_thickness_inner_superior_um"] == 0 || !slices.Contains(found.Notes, glossary.NoLaterality) {
		t.Errorf("an eye of unknown side has %v, and the notes %v", found.Measures, found.Notes)
	}
}

func TestRealScansAgreeWithTheirDevice(t *testing.T) {
	folder := testenv.Shared(t, "clinic", "oct")
	for name, thickness := range map[string]float64{"macula": 316.7, "circle": 341.8} {
		found := ofFile(t, Must(os.ReadFile(filepath.Join(folder, name+".dcm"))), Asked{})
		wantWithin(t, found, 0.02, measures{"retina_thickness_um": thickness})
		labels, columns := expand(found.Maps["layers"]), found.Maps["layers"].Columns
		var errors, counts [3]float64
		for x, row := range Must(csv.NewReader(bytes.NewReader(Must(os.ReadFile(filepath.Join(folder, name+".boundaries.csv"))))).ReadAll())[1:] {
			var depth [3]float64 // of each label, down to the membrane
			for y := 0; y*columns < len(labels) && (labels[y*columns+x] != unlabelled || depth[restOfRetina] == 0); y++ {
				depth[labels[y*columns+x]]++
			}
			for i, edge := range []float64{depth[0], depth[0] + depth[1] + depth[2], depth[0] + depth[1]} {
				if want, err := strconv.ParseFloat(row[1+i], 64); err == nil && depth[restOfRetina] > 0 {
					errors[i], counts[i] = errors[i]+math.Abs(edge-0.5-want), counts[i]+1
				}
			}
		}
		t.Logf("%s: %.1f µm; the ILM, the membrane and the fibres are off by %.2f, %.2f and %.2f", name, found.Measures["retina_thickness_um"], errors[0]/counts[0], errors[1]/counts[1], errors[2]/counts[2])
		if counts[1] < 600 || errors[0] > 2*counts[0] || errors[1] > 2*counts[1] || errors[2] > 2*counts[2] {
			t.Errorf("%s: a boundary is off by over 2 pixels, or missing", name)
		}
	}
	if found := ofFile(t, Must(os.ReadFile(filepath.Join(folder, "hard.dcm"))), Asked{}); !slices.Contains(found.Notes, glossary.NotSegmented) {
		t.Errorf("the scan that defeated its device has %v", found.Measures)
	}
}

func TestADevicesThicknessMapGivesItsGrid(t *testing.T) {
	const side = 220
	eye := synthetic.Eye{Laterality: "R", Thickness: 290, Fovea: [2]float64{0.2, -0.1}}
	var stored []int16
	for i := range side * side {
		thickness, _ := eye.Layers((float64(i%side)+0.5)*0.03-3.3, (float64(i/side)+0.5)*0.03-3.3)
		stored = append(stored, int16(10*thickness))
	}
	mapped := func(unit, definition string) *dicom.DataSet {
		return native(side, "MONOCHROME2", 1, 16, 16, encode(stored...)).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.81.1").SetText(tag.SOPInstanceUID, "1.2").
			SetText(tag.ImageLaterality, "R").SetFloat(tag.PixelSpacing, 0.03, 0.03).SetFloat(tag.AnatomicStructureReferencePoint, 3.5/0.03, 3.2/0.03).
			SetItems(tag.RetinalThicknessDefinitionCodeSequence, synthetic.Code(definition, "DCM", "")).
			SetItems(tag.RealWorldValueMappingSequence, new(dicom.DataSet).SetFloat(tag.RealWorldValueSlope, 0.1).SetItems(tag.MeasurementUnitsCodeSequence, synthetic.Code(unit, "UCUM", "")))
	}
	want := measures{}
	for name, value := range trueSectors(eye) {
		want[rings.Code(strings.Replace(string(name), "retina_thickness", "device_retina", 1))] = value
	}
	wantWithin(t, of(t, mapped("um", "111929")), 0.005, want)
	for note, data := range map[rings.Code]*dicom.DataSet{
		glossary.UnknownUnit: mapped("furlong", "111929"), glossary.Implausible: mapped("mm", "111929"), glossary.OtherLayers: mapped("um", "111926"),
	} {
		if found := of(t, data); len(found.Shown(false).Measures) > 0 || !slices.Contains(found.Notes, note) {
			t.Errorf("want only %s, got %v and %v", note, found.Measures, found.Notes)
		}
	}
}

func BenchmarkAVolumeOf128BScans(b *testing.B) {
	for _, raster := range []synthetic.Raster{{Scans: 128, Columns: 512, Rows: 496, Width: 6, RowSize: 0.0039}, {Scans: 128, Columns: 512, Rows: 1024, Width: 6, RowSize: 0.00195}} {
		file := Must(synthetic.Encode(synthetic.Eye{Laterality: "R", Thickness: 300, Speckle: 0.2, Vessels: 8}.Scan(raster, 1, 1)))
		b.Run(fmt.Sprint(raster.Rows, "rows"), func(b *testing.B) {
			for b.Loop() {
				ofFile(b, file, Asked{})
			}
		})
	}
}

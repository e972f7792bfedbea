package faces

import (
	"bytes"
	"compress/gzip"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/rings"
)

func captureOf(data *dicom.DataSet) *parsed.Capture {
	file := Must(synthetic.Encode(data))
	return Must(parsed.Read(bytes.NewReader(file), int64(len(file))))
}

func volumeOf(t testing.TB, series []*dicom.DataSet) *Volume {
	t.Helper()
	v := new(Volume)
	for _, data := range series {
		capture := captureOf(data)
		v.Add(Must(Sample(t.Context(), capture, PlanesOf(capture.Data())))...)
	}
	return v
}

// template reads one of MRIcron's heads, which have 181 by 217 by 181 bytes of a millimetre each.
func template(t testing.TB, name string) synthetic.Body {
	t.Helper()
	file, err := os.ReadFile("/usr/share/mricron/templates/" + name + ".nii.gz")
	if err != nil {
		t.Skip("needs the package mricron-data")
	}
	voxels := Must(io.ReadAll(Must(gzip.NewReader(bytes.NewReader(file)))))[352:]
	return func(x, y, z float64) float64 {
		i, j, k := int(math.Round(90-x)), int(math.Round(108-y)), int(math.Round(z+70))
		if min(i, j, k) < 0 || i > 180 || j > 216 || k > 180 {
			return 0
		}
		return 8 * float64(voxels[(k*217+j)*181+i])
	}
}

// posed turns, tilts and shrinks a body at random, and picks an axial, coronal, sagittal or oblique scan of it.
func posed(dice *rand.Rand, body synthetic.Body) (synthetic.Scan, synthetic.Body) {
	within := func(limit float64) float64 { return limit * (2*dice.Float64() - 1) }
	pose, size, roll := turned(within(50), within(25)), 0.9+within(0.2), within(0.25)
	pose.right, pose.up = pose.right.plus(pose.up, roll).unit(), pose.up.plus(pose.right, -roll).unit()
	oblique := turned(within(90), within(90))
	axes := [][2]vec{{{1, 0, 0}, {0, 1, 0}}, {{1, 0, 0}, {0, 0, -1}}, {{0, 1, 0}, {0, 0, -1}}, {oblique.right, oblique.up}}[dice.IntN(4)]
	scan := synthetic.Scan{Axes: [6]float64(append(axes[0][:], axes[1][:]...)), Spacing: 2.2 + within(0.9), Step: 4.2 + within(1.8)}
	scan.Side, scan.Slices = int(270/scan.Spacing), int(260/scan.Step)
	return scan, func(x, y, z float64) float64 {
		p := vec{x / size, y / size, z / size}
		return body(p.dot(pose.right), -p.dot(pose.toward), p.dot(pose.up))
	}
}

func wantRisk(t *testing.T, name string, series []*dicom.DataSet, want rings.Code) {
	t.Helper()
	if got := volumeOf(t, series).Risk(); got != want {
		t.Errorf("%s gives %q, want %q", name, got, want)
	}
}

func TestAHeadIsFoundHoweverItLies(t *testing.T) {
	for name, body := range map[string]func(testing.TB) synthetic.Body{
		"phantom": func(testing.TB) synthetic.Body { return synthetic.HeadInMR },
		"ch2":     func(t testing.TB) synthetic.Body { return template(t, "ch2") },
	} {
		t.Run(name, func(t *testing.T) {
			head := body(t)
			wantRisk(t, "upright", synthetic.Axial().Of(synthetic.MR, 1, head), HeadVolume)
			for seed := range uint64(6) {
				scan, turned := posed(rand.New(rand.NewPCG(seed, 2)), head)
				wantRisk(t, string('a'+rune(seed)), scan.Of(synthetic.MR, 1, turned), HeadVolume)
			}
		})
	}
}

func TestHalfAFaceIsAFace(t *testing.T) {
	for _, side := range sides {
		scan := synthetic.Scan{Centre: [3]float64{38 * side, 0, 0}, Axes: [6]float64{0, 1, 0, 0, 0, -1}, Side: 128, Slices: 36, Spacing: 2, Step: 3}
		wantRisk(t, "half a head", scan.Of(synthetic.CT, 1, synthetic.Head), HeadVolume)
	}
}

func TestABrainAloneShowsNoFace(t *testing.T) {
	wantRisk(t, "a brain", synthetic.Axial().Of(synthetic.MR, 1, template(t, "ch2bet")), "")
}

func TestTheRestOfTheBodyShowsNoFace(t *testing.T) {
	oval := func(x, y, width, depth float64) bool { return x*x/width/width+y*y/depth/depth < 1 }
	for name, inside := range map[string]func(x, y, z float64) bool{
		"a chest with breasts and arms": func(x, y, z float64) bool {
			return oval(x, y, 160, 105) && !oval(math.Abs(x)-70, y, 55, 75) || math.Hypot(math.Hypot(math.Abs(x)-80, y+85), z) < 55 || oval(math.Abs(x)-200, y, 42, 45)
		},
		"an abdomen with a tube on it": func(x, y, z float64) bool { return oval(x, y, 150+z/8, 110) || oval(x, y+115, 9, 9) },
		"a male pelvis": func(x, y, z float64) bool {
			return z > 0 && oval(x, y, 170, 105) || oval(math.Abs(x)-88, y, 82, 88) || math.Abs(z+20) < 50 && oval(x, y+85, 16, 30)
		},
		"a knee": func(x, y, z float64) bool {
			return oval(x, y, 58+z/12, 60+z/12) || math.Hypot(x, z) < 25 && oval(x, y+52, 25, 15)
		},
		"two legs": func(x, y, z float64) bool { return oval(math.Abs(x)-70, y, 55+z/10, 62+z/10) },
	} {
		for _, modality := range []synthetic.Modality{synthetic.CT, synthetic.MR} {
			scan, dice := synthetic.Axial(), rand.New(rand.NewPCG(1, 1))
			scan.Side, scan.Spacing, scan.Slices = 160, 3.1, 40
			wantRisk(t, name, scan.Of(modality, 1, func(x, y, z float64) float64 {
				noise := float64(dice.IntN(60))
				if inside(x, y, z) {
					return 1000 + noise
				}
				return noise
			}), "")
		}
	}
	var chest, disc []*dicom.DataSet
	for n := range synthetic.ChestSlices {
		chest, disc = append(chest, synthetic.Chest(1, n)), append(disc, synthetic.MR.Image(1, n))
	}
	wantRisk(t, "the demo's chest", chest, "")
	wantRisk(t, "the demo's disc", disc, "")
}

func edited(series []*dicom.DataSet, edit func(int, *dicom.DataSet)) (copies []*dicom.DataSet) {
	for i, data := range series {
		copies = append(copies, data.Clone())
		edit(i, copies[i])
	}
	return copies
}

func TestWhereItCannotTellItHolds(t *testing.T) {
	head := synthetic.Axial().Of(synthetic.CT, 1, synthetic.Head)
	egg := synthetic.Axial().Of(synthetic.MR, 1, func(x, y, z float64) float64 { return 1000 * max(0, 1-math.Pow(x*x/5600+y*y/9000+z*z/9000, 4)) })
	cutShort := func(from, to int) []*dicom.DataSet {
		return edited(egg, func(i int, data *dicom.DataSet) {
			if i >= from && i < to {
				data.SetBytes(tag.PixelData, []byte{0, 0})
			}
		})
	}
	wantRisk(t, "an egg", egg, "")
	wantRisk(t, "an egg in a PET", edited(egg, func(_ int, data *dicom.DataSet) { data.SetText(tag.Modality, "PT") }), HeadVolume)
	wantRisk(t, "one bad slice", cutShort(30, 31), "")
	wantRisk(t, "many bad slices", cutShort(30, 36), Unchecked)
	wantRisk(t, "no good slice", cutShort(0, 60), Unchecked)
	wantRisk(t, "prone", edited(head, func(_ int, data *dicom.DataSet) { data.SetFloat(tag.ImageOrientationPatient, -1, 0, 0, 0, -1, 0) }), HeadVolume)

	sagittal := synthetic.Axial()
	sagittal.Axes = [6]float64{0, 1, 0, 0, 0, -1}
	unplaced := edited(sagittal.Of(synthetic.CT, 1, synthetic.Head), func(_ int, data *dicom.DataSet) {
		data.Remove(tag.ImageOrientationPatient).Remove(tag.ImagePositionPatient).SetFloat(tag.SliceThickness, 4)
	})
	wantRisk(t, "without positions", unplaced, HeadVolume)

	var frames []byte
	for _, data := range unplaced {
		frames = append(frames, data.Get(tag.PixelData).Value...)
	}
	coneBeam := unplaced[0].SetText(tag.Modality, "DX").SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.13.1.2").SetInt(tag.NumberOfFrames, len(unplaced))
	if got := Must(InVoxels(t.Context(), captureOf(coneBeam.SetBytes(tag.PixelData, frames)))); got != HeadVolume {
		t.Errorf("a cone-beam file gives %q", got)
	}
}

func TestGeometryRulesOutWhatCannotShowAFaceAndBoundsTheRest(t *testing.T) {
	stack := func(count int, step float64) (planes []Plane) {
		data := synthetic.CT.Image(1, 1)
		for n := range count {
			planes = append(planes, PlanesOf(data.SetFloat(tag.ImagePositionPatient, 0, 0, step*float64(n)))...)
		}
		return planes
	}
	var got []int
	for _, planes := range [][]Plane{stack(100, 0), stack(25, 1), stack(9, 20), stack(200, 0.5), stack(4000, 0.5)} {
		got = append(got, len(needed(planes)))
	}
	if want := []int{0, 0, 0, 40, 400}; !slices.Equal(got, want) {
		t.Errorf("%v slices are needed, want %v", got, want)
	}
}

func FuzzGeometry(f *testing.F) {
	f.Add(4.0, 4.0, 5.0, 0.0, 1.0)
	f.Add(11.0, 0.6, 11.0, 9e4, -1e30)
	f.Add(math.NaN(), 1e-300, math.Inf(1), 3.0, math.NaN())
	f.Fuzz(func(t *testing.T, tall, wide, step, shear, slope float64) {
		var series []*dicom.DataSet
		for n := range 10 {
			series = append(series, synthetic.MR.Image(1, n).SetFloat(tag.PixelSpacing, tall, wide).SetFloat(tag.RescaleSlope, slope).
				SetFloat(tag.ImagePositionPatient, shear*float64(n%2), 0, step*float64(n)))
		}
		v := volumeOf(t, series)
		v.Risk()
		v.Draw(v.Cut())
		for _, s := range v.sections {
			if len(s.cells) > longestSide*longestSide {
				t.Fatalf("a section has %d cells", len(s.cells))
			}
		}
	})
}

// BenchmarkSlice takes a trunk of 512 by 512 pixels through the whole search, one slice to an operation.
func BenchmarkSlice(b *testing.B) {
	scan := synthetic.Scan{Axes: synthetic.Axial().Axes, Side: 512, Slices: 1, Spacing: 0.7}
	data := scan.Of(synthetic.CT, 1, func(x, y, _ float64) float64 { return 1000 * max(0, min(1, 170-math.Hypot(x, 1.4*y))) })[0]
	for name, step := range map[string]float64{"1mm": 1, "3mm": 3} {
		var captures []*parsed.Capture
		for n := range 120 {
			captures = append(captures, captureOf(data.SetFloat(tag.ImagePositionPatient, 0, 0, step*float64(n))))
		}
		b.Run(name, func(b *testing.B) {
			var v Volume
			for n := 0; b.Loop(); n++ {
				capture := captures[n%len(captures)]
				v.Add(Must(Sample(b.Context(), capture, slices.DeleteFunc(PlanesOf(capture.Data()), v.Has)))...)
				if (n+1)%len(captures) == 0 {
					v.Risk()
					v = Volume{}
				}
			}
		})
	}
}

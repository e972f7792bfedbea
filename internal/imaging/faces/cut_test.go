package faces

import (
	"bytes"
	"context"
	"encoding/binary"
	"image"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

func filesOf(captures []*parsed.Capture) Files {
	files := Files{Workers: 2, Open: func(_ context.Context, i int, use func(*parsed.Capture) error) error { return use(captures[i]) }}
	for _, capture := range captures {
		files.Planes = append(files.Planes, PlanesOf(capture.Data()))
	}
	return files
}

func capturesOf(series []*dicom.DataSet) (captures []*parsed.Capture) {
	for _, data := range series {
		captures = append(captures, captureOf(data))
	}
	return captures
}

// deface applies the cut that is found, and passes each voxel to visit with its place, and whether it has changed.
func deface(t *testing.T, captures []*parsed.Capture, visit func(at vec, changed bool)) {
	t.Helper()
	cut := Must(filesOf(captures).Fine(t.Context())).Cut()
	if cut == nil {
		t.Fatal("no cut was found")
	}
	for _, capture := range captures {
		if !cut.Apply(capture) {
			t.Fatal("the cut does not fit a file of its own series")
		}
		stored, left := Must(capture.Stored(t.Context())), Must(capture.Image(t.Context()))
		was, is := stored.NewFrame(), left.NewFrame()
		for _, p := range PlanesOf(capture.Data()) {
			Must(0, stored.Read(t.Context(), p.frame, was))
			Must(0, left.Read(t.Context(), p.frame, is))
			for i := range was.Rows * was.Columns {
				changed := binary.LittleEndian.Uint16(was.Data[2*i:]) != binary.LittleEndian.Uint16(is.Data[2*i:])
				visit(p.origin.plus(p.across, float64(i%was.Columns)).plus(p.down, float64(i/was.Columns)), changed)
			}
		}
	}
	if risk := Must(filesOf(captures).Coarse(t.Context())).Risk(); risk != "" {
		t.Errorf("what is left gives %q", risk)
	}
}

// A subject is a head. The other two are above 0 in its brain, and in its eyes, nose, mouth and ears.
type subject struct{ head, brain, features synthetic.Body }

func above(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

func phantom(head synthetic.Body) subject {
	return subject{
		head, func(x, y, z float64) float64 { return above(head(x, y, z) == synthetic.BrainLevel) },
		func(x, y, z float64) float64 {
			return above(head(x, y, z) == 1010 && (y < -70 || math.Abs(x) > 79))
		},
	}
}

// ch2's features are where they are seen in a rendering: the front of the orbits with the nose, and the rims of the ears.
func ch2(t *testing.T) subject {
	head := template(t, "ch2")
	return subject{head, template(t, "ch2bet"), func(x, y, z float64) float64 {
		face, ear := y < -80 && z < -35 && math.Abs(x) < 48, math.Abs(x) > 85 && z < -40 && y > 14 && y < 45
		return above((face || ear) && head(x, y, z) > 300)
	}}
}

func (s subject) check(t *testing.T, captures []*parsed.Capture) {
	t.Helper()
	var brain, lost, features, kept int
	deface(t, captures, func(at vec, changed bool) {
		if s.brain(at[0], at[1], at[2]) > 0 {
			brain, lost = brain+1, lost+int(above(changed))
		} else if s.features(at[0], at[1], at[2]) > 0 {
			features, kept = features+1, kept+int(above(!changed))
		}
	})
	t.Logf("%d of %d voxels of the brain are lost, and %d of %d of the features are kept", lost, brain, kept, features)
	if brain == 0 || lost > brain/10000 || features == 0 || kept > 0 {
		t.Error("that is too many")
	}
}

func TestEveryVoxelOfARealBrainIsAccountedFor(t *testing.T) {
	s := ch2(t)
	scan := synthetic.Scan{Centre: [3]float64{0, 0, 20}, Axes: synthetic.Axial().Axes, Side: 218, Slices: 181, Spacing: 1, Step: 1}
	s.check(t, capturesOf(scan.Of(synthetic.MR, 1, s.head)))
}

func TestTheFaceGoesAndTheBrainStaysHoweverTheHeadLies(t *testing.T) {
	for name, of := range map[string]func(*testing.T) (subject, synthetic.Modality){
		"CT":  func(*testing.T) (subject, synthetic.Modality) { return phantom(synthetic.Head), synthetic.CT },
		"MR":  func(*testing.T) (subject, synthetic.Modality) { return phantom(synthetic.HeadInMR), synthetic.MR },
		"ch2": func(t *testing.T) (subject, synthetic.Modality) { return ch2(t), synthetic.MR },
	} {
		t.Run(name, func(t *testing.T) {
			upright, modality := of(t)
			for seed := range uint64(2) {
				var scan synthetic.Scan
				s := upright
				for _, body := range []*synthetic.Body{&s.head, &s.brain, &s.features} {
					scan, *body = posed(rand.New(rand.NewPCG(seed, uint64(name[0]))), *body)
				}
				scan.Side, scan.Spacing, scan.Slices, scan.Step = 135, 2, 104, 2.5
				s.check(t, capturesOf(scan.Of(modality, 1, s.head)))
			}
		})
	}
}

func TestAFileOfManyFramesIsCutFrameByFrame(t *testing.T) {
	scan := synthetic.Axial()
	scan.Axes = [6]float64{0, 1, 0, 0, 0, -1}
	series := scan.Of(synthetic.CT, 1, synthetic.Head)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(series), func(i, j int) { series[i], series[j] = series[j], series[i] })
	var frames []byte
	var groups []*dicom.DataSet
	for _, data := range series {
		position := new(dicom.DataSet).SetFloat(tag.ImagePositionPatient, data.Floats(tag.ImagePositionPatient)...)
		frames, groups = append(frames, data.Get(tag.PixelData).Value...), append(groups, new(dicom.DataSet).SetItems(tag.PlanePositionSequence, position))
	}
	whole := series[0].Remove(tag.ImagePositionPatient).SetInt(tag.NumberOfFrames, len(series)).SetItems(tag.PerFrameFunctionalGroupsSequence, groups...)
	phantom(synthetic.Head).check(t, []*parsed.Capture{captureOf(whole.SetBytes(tag.PixelData, frames))})
}

func TestARealNeckIsHeldAndLosesItsFace(t *testing.T) {
	var captures []*parsed.Capture
	for _, path := range Must(filepath.Glob(filepath.Join(testenv.Shared(t, "clinic", "neck-ct"), "*.dcm"))) {
		file := Must(os.ReadFile(path))
		capture := Must(parsed.Read(bytes.NewReader(file), int64(len(file))))
		if z := capture.Data().Floats(tag.ImagePositionPatient)[2]; int(z)%3 == 0 {
			captures = append(captures, capture)
		}
	}
	if risk := Must(filesOf(captures).Coarse(t.Context())).Risk(); risk != HeadVolume {
		t.Errorf("%d slices give %q", len(captures), risk)
	}
	// The root of the nose is at about (8, -293, 738).
	var face, rest int
	deface(t, captures, func(at vec, changed bool) {
		if changed && math.Abs(at[0]-8) < 40 && (at[2] > 780 || at[2] < 570 || at[1] > -200) {
			rest++
		} else if changed && at[1] < -270 {
			face++
		}
	})
	if face < 100000 || rest > 0 {
		t.Errorf("%d voxels changed in and before the face, and %d far from it", face, rest)
	}
}

func TestThereIsNoCutWhereItIsNotSure(t *testing.T) {
	scan := synthetic.Axial()
	head := scan.Of(synthetic.CT, 1, synthetic.Head)
	for name, series := range map[string][]*dicom.DataSet{
		"nothing":       nil,
		"no forehead":   head[:33],
		"above the eye": head[38:],
		"a PET":         edited(head, func(_ int, data *dicom.DataSet) { data.SetText(tag.Modality, "PT") }),
		"no axes":       edited(head, func(_ int, data *dicom.DataSet) { data.Remove(tag.ImageOrientationPatient) }),
		"bad slices": edited(head, func(i int, data *dicom.DataSet) {
			if i > 10 && i < 18 {
				data.SetBytes(tag.PixelData, []byte{0, 0})
			}
		}),
		"a second head elsewhere": slices.Concat(head, edited(head, func(_ int, data *dicom.DataSet) { data.SetText(tag.FrameOfReferenceUID, "2.25.7") })),
		"an infant":               scan.Of(synthetic.CT, 1, func(x, y, z float64) float64 { return synthetic.Head(x/0.7, y/0.7, z/0.7) }),
		"no skull":                scan.Of(synthetic.CT, 1, func(x, y, z float64) float64 { return min(synthetic.Head(x, y, z), 1010) }),
	} {
		if Must(filesOf(capturesOf(series)).Fine(t.Context())).Cut() != nil {
			t.Errorf("%s has a cut", name)
		}
	}
}

func TestTheDrawingsDifferAtTheFaceAlone(t *testing.T) {
	v := Must(filesOf(capturesOf(synthetic.Axial().Of(synthetic.CT, 1, synthetic.Head))).Fine(t.Context()))
	before, after := v.Draw(v.Cut())
	for name, c := range map[string]struct {
		at   image.Point
		same bool
	}{"the crown": {image.Pt(324, 50), true}, "the nose": {image.Pt(326, 122), false}} {
		if was, is := before.GrayAt(c.at.X, c.at.Y).Y, after.GrayAt(c.at.X, c.at.Y).Y; was == 0 || (was == is) != c.same {
			t.Errorf("%s went from %d to %d", name, was, is)
		}
	}
	if before, after := new(Volume).Draw(nil); before != nil || after != nil {
		t.Error("nothing was drawn as something")
	}
}

package features

import (
	"bytes"
	"image"
	"image/color"
	"image/jpeg"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var dermoscopic = Asked{Optics: wire.Optics{CaptureType: wire.Dermoscopic}}

func jaccard(found Found, inside func(x, y int) bool) float64 {
	var both, either float64
	for i, label := range expand(found.Maps["lesion"]) {
		is := inside(i%found.Maps["lesion"].Columns, i/found.Maps["lesion"].Columns)
		if is && label > 0 {
			both++
		}
		if is || label > 0 {
			either++
		}
	}
	return both / max(1, either)
}

func TestAMoleIsOutlinedThroughHairARulerAndTheRimOnAnySkin(t *testing.T) {
	for i, skin := range []color.RGBA{{236, 200, 184, 255}, {200, 150, 116, 255}, {140, 96, 70, 255}, {96, 64, 48, 255}} {
		mole := synthetic.Mole{Width: 640, Height: 480, Radius: 70 + 20*float64(i), Lobes: 0.15, Mottle: 0.15, Hairs: 12, Rim: true, Ruler: true, Skin: skin, Seed: uint64(i)}
		found, pixels := of(t, mole.Image(1, 1, 0.02)), 0.0
		for n := range mole.Width * mole.Height {
			if mole.Depth(n%mole.Width, n/mole.Width) > 0 {
				pixels++
			}
		}
		if index := jaccard(found, func(x, y int) bool { return mole.Depth(x, y) > 0 }); index < 0.9 {
			t.Errorf("skin %d: the Jaccard index is %.2f", i, index)
		}
		wantWithin(t, found, 0.08, measures{"lesion_area_mm2": pixels * 0.02 * 0.02, "lesion_area_px": pixels})
	}
}

func TestTheShapeOfALesionIsMeasured(t *testing.T) {
	round := synthetic.Mole{Width: 640, Height: 480, Radius: 130}
	ragged := round
	ragged.Lobes, ragged.Mottle = 0.3, 0.2
	plain, odd := of(t, round.Image(1, 1, 0.02)), of(t, ragged.Image(1, 1, 0.02))
	wantWithin(t, plain, 0.03, measures{"lesion_diameter_mm": 5.2, "lesion_border_irregularity": 1})
	for name, between := range (measures{"lesion_asymmetry": 0.04, "lesion_border_irregularity": 1.15, "lesion_colour_variation": 2}) {
		if plain.Measures[name] >= between || odd.Measures[name] <= between {
			t.Errorf("%s is %v of a disc and %v of a ragged mole", name, plain.Measures[name], odd.Measures[name])
		}
	}
}

func TestAPhotoIsMeasuredOnlyAsDeclaredAndSaysWhatItLacks(t *testing.T) {
	photo := func(radius float64) []byte {
		var file bytes.Buffer
		Must(0, jpeg.Encode(&file, synthetic.Mole{Width: 400, Height: 300, Radius: radius, Hairs: 3}.Picture(), nil))
		return file.Bytes()
	}
	scaled := Asked{Optics: wire.Optics{CaptureType: wire.Dermoscopic, MMPerPixel: 0.05}}
	masked := scaled
	masked.Masks = []image.Rectangle{image.Rect(120, 20, 300, 70)}
	for name, c := range map[string]struct {
		radius   float64
		asked    Asked
		diameter float64
		notes    []rings.Code
	}{
		"undeclared": {60, Asked{}, 0, nil}, "no scale": {60, dermoscopic, 0, []rings.Code{glossary.NoScale}}, "scaled": {60, scaled, 6, nil}, "masked": {50, masked, 5, nil},
		"bare skin": {-10, scaled, 0, []rings.Code{glossary.NoLesion}}, "too large": {185, scaled, 0, []rings.Code{glossary.LesionCutOff}},
	} {
		found := ofFile(t, photo(c.radius), c.asked)
		if got := found.Measures["lesion_diameter_mm"]; math.Abs(got-c.diameter) > 0.05*c.diameter || !slices.Equal(found.Notes, c.notes) {
			t.Errorf("%s: a diameter of %v, and the notes %v", name, got, found.Notes)
		}
	}
}

func TestRealLesionsAreOutlinedAsTheArchiveHasThem(t *testing.T) {
	photos, mean := Must(filepath.Glob(filepath.Join(testenv.Shared(t, "clinic", "dermoscopy"), "*.jpg"))), 0.0
	for _, path := range photos {
		reference := Must(png.Decode(bytes.NewReader(Must(os.ReadFile(strings.TrimSuffix(path, "jpg") + "mask.png")))))
		mean += jaccard(ofFile(t, Must(os.ReadFile(path)), dermoscopic), func(x, y int) bool {
			red, _, _, _ := reference.At(x, y).RGBA()
			return red > 1<<15
		}) / float64(len(photos))
	}
	if t.Logf("the mean Jaccard index of %d photos is %.3f", len(photos), mean); mean < 0.85 {
		t.Error("that is under 0.85")
	}
}

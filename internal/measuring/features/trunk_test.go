package features

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

func scanOf(body synthetic.Body, count int) []*dicom.DataSet {
	return synthetic.Scan{Centre: [3]float64{6, -9, 0}, Axes: [6]float64{1, 0, 0, 0, 1, 0}, Side: 512, Slices: count, Spacing: 0.95, Step: 5}.Of(synthetic.CT, 1, body)
}

func TestFatIsSplitToThreePercentAtAWallThatIsBroken(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 2))
	var worst float64
	for i := range 12 {
		abdomen := synthetic.Abdomen{Width: 135 + 45*dice.Float64(), Depth: 105 + 30*dice.Float64(), Fat: 12 + 25*dice.Float64(), Wall: 6 + 8*dice.Float64()}
		for gap := range i % 5 {
			abdomen.Gaps = append(abdomen.Gaps, [2]float64{90*float64(gap) + 40*dice.Float64(), 4 + 36*dice.Float64()})
		}
		var areas [3]float64
		for n := range 800 * 800 {
			_, kind := abdomen.At(float64(n%800-400)/2, float64(n/800-400)/2)
			areas[kind] += 0.0025
		}
		found := ofSeries(t, scanOf(func(x, y, _ float64) float64 {
			level, _ := abdomen.At(x, y)
			return level + 14*dice.NormFloat64()
		}, 3))
		want := measures{
			"visceral_fat_cm2": areas[synthetic.Visceral], "subcutaneous_fat_cm2": areas[synthetic.Subcutaneous], "trunk_length_cm": 1.5,
			"visceral_fat_cm3": 1.5 * areas[synthetic.Visceral], "subcutaneous_fat_cm3": 1.5 * areas[synthetic.Subcutaneous],
		}
		wantWithin(t, found, 0.03, want)
		for name, value := range want {
			worst = max(worst, math.Abs(found.Measures[name]/value-1))
		}
	}
	t.Logf("the worst is off by %.2f%%", 100*worst)
}

func TestOnlyAWholeAbdomenHasItsFatSplit(t *testing.T) {
	abdomen := func(a synthetic.Abdomen) *dicom.DataSet {
		return scanOf(func(x, y, _ float64) float64 {
			level, _ := a.At(x, y)
			return level
		}, 1)[0]
	}
	usual := synthetic.Abdomen{Width: 160, Depth: 115, Fat: 20, Wall: 8}
	for name, data := range map[string]*dicom.DataSet{
		"a head": scanOf(synthetic.Head, 1)[0], "a chest": synthetic.Chest(1, 1), "a neck by its header": abdomen(usual).SetText(tag.BodyPartExamined, "NECK"),
		"a coronal slice": abdomen(usual).SetFloat(tag.ImageOrientationPatient, 1, 0, 0, 0, 0, -1), "no spacing": abdomen(usual).Remove(tag.PixelSpacing),
	} {
		if area, has := of(t, data).Measures["visceral_fat_cm2"]; has {
			t.Errorf("%s has %v cm² of visceral fat", name, area)
		}
	}
	found := of(t, abdomen(synthetic.Abdomen{Width: 265, Depth: 180, Fat: 70, Wall: 8}))
	if _, has := found.Measures["subcutaneous_fat_cm2"]; has || !slices.Contains(found.Notes, glossary.BodyCutOff) {
		t.Errorf("a body that runs off the picture has %v, and the notes %v", found.Measures, found.Notes)
	}
}

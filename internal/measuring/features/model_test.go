package features

import (
	"encoding/json"
	"errors"
	"image"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/image/font"
	"golang.org/x/image/font/basicfont"
	"golang.org/x/image/math/fixed"

	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/policy"
)

const example = "../../../examples/model"

func exampleModel(t testing.TB) *Model {
	var file struct{ Gate struct{ Model Model } }
	if err := settings.Load(filepath.Join(example, "model.toml"), "", &file); err != nil {
		t.Fatal(err)
	}
	return &file.Gate.Model
}

func TestTheExampleModelWorks(t *testing.T) {
	model := exampleModel(t)
	model.Command = []string{filepath.Join(t.TempDir(), "model")}
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", model.Command[0], example).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	if model.Check() != nil || !model.Takes("ct") || model.Takes("US") {
		t.Fatal("the example's settings are not taken as written")
	}
	found := policy.Features{Measures: measures{"noise": 1}}
	if err := model.Ask(t.Context(), sourceOf(phantom()), &found); err != nil {
		t.Fatal(err)
	}
	body := math.Pi * 80 * 80 / (256 * 0.7 * 256 * 0.8)
	if math.Abs(found.Measures["model_bright_share"]-body) > 0.05 || found.Measures["noise"] != 1 ||
		math.Abs(float64(found.Embeddings["model_histogram"][0])-(1-body)) > 0.01 || expand(found.Maps["model_bright"])[128*256+128] != 1 {
		t.Errorf("got %v and %v for a body that fills %.2f", found.Measures, found.Embeddings, body)
	}

	model.Command = []string{"false"}
	if err := model.Ask(t.Context(), sourceOf(phantom()), &found); !errors.Is(err, ErrModelFailed) {
		t.Errorf("a failing model gave %v", err)
	}
}

var asked = request{Columns: 160, Rows: 160, Frames: 1}

func soundAnswer(change func(map[string]map[string]any)) []byte {
	parts := map[string]map[string]any{
		"numbers": {"bright_share": 0.123456789}, "embeddings": {"histogram": make([]float64, 16)}, "masks": {"bright": make([]byte, 160*160)},
	}
	change(parts)
	text, _ := json.Marshal(parts)
	return text
}

func TestNothingRidesOutOnAnAnswer(t *testing.T) {
	model := exampleModel(t)
	var found policy.Features
	if err := model.accept(soundAnswer(func(map[string]map[string]any) {}), asked, &found); err != nil || found.Measures["model_bright_share"] != 0.1235 {
		t.Fatalf("a sound answer gave %v, %v", found.Measures, err)
	}

	spelled := image.NewAlpha(image.Rect(0, 0, 160, 160))
	(&font.Drawer{Dst: spelled, Src: image.Opaque, Face: basicfont.Face7x13, Dot: fixed.P(10, 80)}).DrawString("VONRELU^KASDA")
	for i := range spelled.Pix {
		spelled.Pix[i] &= 1
	}
	for name, c := range map[string]struct {
		part, key string
		value     any
	}{
		"text for a number":    {"numbers", "bright_share", "DOE^JANE"},
		"no number":            {"numbers", "bright_share", nil},
		"a date for a number":  {"numbers", "bright_share", 19370421},
		"a name as a key":      {"numbers", "doe", 1},
		"a part of its own":    {"notes", "text", "DOE^JANE"},
		"pixels as embedding":  {"embeddings", "histogram", make([]float64, 160*160)},
		"letters as embedding": {"embeddings", "histogram", slices.Repeat([]float64{68}, 16)},
		"pixels as a mask":     {"masks", "bright", slices.Repeat([]byte{200}, 160*160)},
		"a dithered picture":   {"masks", "bright", slices.Repeat([]byte{0, 0, 0, 1, 1}, 160*32)},
		"a mask that spells":   {"masks", "bright", spelled.Pix},
		"a mask and more":      {"masks", "bright", make([]byte, 160*161)},
	} {
		var found policy.Features
		err := model.accept(soundAnswer(func(parts map[string]map[string]any) {
			if parts[c.part] == nil {
				parts[c.part] = map[string]any{}
			}
			parts[c.part][c.key] = c.value
		}), asked, &found)
		if !errors.Is(err, ErrAnswer) || strings.Contains(err.Error(), "DOE") || found.Measures != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestASchemaWithTooMuchRoomIsRefused(t *testing.T) {
	for name, change := range map[string]func(*Model){
		"no range":       func(m *Model) { m.Numbers[0].Max = 0 },
		"a long vector":  func(m *Model) { m.Embeddings[0].Length = maxEmbedded + 1 },
		"grey levels":    func(m *Model) { m.Masks[0].Labels = 255 },
		"one name twice": func(m *Model) { m.Masks[0].Name = "histogram" },
		"no program":     func(m *Model) { m.Command = []string{"no-such-model"} },
	} {
		model := exampleModel(t)
		model.Command = []string{"sh"}
		if change(model); model.Check() == nil {
			t.Errorf("%s was taken", name)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	model := exampleModel(f)
	model.Masks = nil
	f.Add(soundAnswer(func(parts map[string]map[string]any) { delete(parts, "masks") }))
	f.Fuzz(func(t *testing.T, output []byte) {
		var found policy.Features
		if model.accept(output, asked, &found) != nil {
			return
		}
		if share := found.Measures["model_bright_share"]; len(found.Measures) != 1 || share < 0 || share > 1 || len(found.Embeddings["model_histogram"]) != 16 {
			t.Errorf("took %v", found)
		}
	})
}

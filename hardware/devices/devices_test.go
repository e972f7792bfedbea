package devices

import (
	"errors"
	"fmt"
	"image"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func load(t *testing.T, text string) (*Profiles, error) {
	path := filepath.Join(t.TempDir(), "devices.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

const acme = "[[device]]\nmaker = 'Acme'\nmodel = 'Echo 1'\ncolumns = 100\nrows = 80\n"

func TestAProfileFitsOneModelAndSize(t *testing.T) {
	profiles, err := load(t, acme+"boxes = ['0, 0, 100, 10', '90,70,10,10']")
	if err != nil {
		t.Fatal(err)
	}
	if got := profiles.Boxes("ACME ", "echo-1", image.Pt(100, 80)); !slices.Equal(got, []image.Rectangle{image.Rect(0, 0, 100, 10), image.Rect(90, 70, 100, 80)}) {
		t.Errorf("got %v", got)
	}
	if profiles.Boxes("Acme", "Echo 1", image.Pt(80, 100)) != nil || profiles.Boxes("Acme", "Echo 10", image.Pt(100, 80)) != nil {
		t.Error("another size or model matched")
	}
	if profiles.Boxes("SIEMENS", "S2000", image.Pt(1024, 768)) == nil {
		t.Error("the built-in profiles are gone")
	}
}

func TestAProfileThatCouldNotMaskIsRefused(t *testing.T) {
	for _, boxes := range []string{"", "boxes = ['0,0,101,10']", "boxes = ['0,0,0,10']", "boxes = ['-1,0,5,5']", "boxes = ['1,2,3']"} {
		if _, err := load(t, acme+boxes); !errors.Is(err, errProfile) {
			t.Errorf("%q: %v", boxes, err)
		}
	}
}

func FuzzParseBox(f *testing.F) {
	f.Add("0, 0,640,48")
	f.Fuzz(func(t *testing.T, text string) {
		box, err := ParseBox(text)
		again, _ := ParseBox(fmt.Sprintf("%d,%d,%d,%d", box.Min.X, box.Min.Y, box.Dx(), box.Dy()))
		if box != again || box.Empty() != (err != nil) {
			t.Errorf("got %v, then %v: %v", box, again, err)
		}
	})
}

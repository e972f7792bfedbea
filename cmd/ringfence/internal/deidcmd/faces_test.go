package deidcmd

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// outcomesOf de-identifies files into the folder into, and counts the reasons and releases.
func outcomesOf(t *testing.T, files []*dicom.DataSet, into string, options settings) map[rings.Code]int {
	t.Helper()
	in := t.TempDir()
	for i, data := range files {
		Must(0, os.WriteFile(filepath.Join(in, fmt.Sprint(i)), Must(synthetic.Encode(data)), 0o600))
	}
	var printed bytes.Buffer
	out, account := Must(openOutput(into, nil)), newAccount(&printed, true)
	defer out.close()
	options.Profile, options.Key = Must(deid.Load("")), rings.NewKey()
	Must(0, errors.Join(scrubAll(t.Context(), in, options, out, account), account.flush()))
	counts := map[rings.Code]int{}
	for text := range bytes.Lines(printed.Bytes()) {
		var line jsonLine
		Must(0, json.Unmarshal(text, &line))
		counts[cmp.Or(line.Reason, line.Status)]++
	}
	return counts
}

func TestAFaceThatNoAttributeNamesHoldsItsSeries(t *testing.T) {
	files := synthetic.Axial().Of(synthetic.CT, 1, synthetic.Head)
	for n := range 10 {
		files = append(files, synthetic.CT.Image(2, n))
	}
	if got := outcomesOf(t, files, t.TempDir(), settings{}); !maps.Equal(got, map[rings.Code]int{"head_volume": 60, "released": 10}) {
		t.Errorf("got %v", got)
	}
}

func TestDefacingRemovesTheFaceRecordsItAndKeepsTheBrain(t *testing.T) {
	scan, out := synthetic.Axial(), t.TempDir()
	files := scan.Of(synthetic.CT, 1, synthetic.Head)
	localizer := files[30].Clone().SetText(tag.SOPInstanceUID, "2.25.1").SetText(tag.ImageType, "ORIGINAL", "PRIMARY", "LOCALIZER")
	all := append(slices.Clone(files), localizer, synthetic.CT.Image(2, 1), synthetic.CT.Image(3, 1).SetText(tag.BodyPartExamined, "HEAD"))
	if got := outcomesOf(t, all, out, settings{deface: true}); !maps.Equal(got, map[rings.Code]int{"released": 61, "deface_unsure": 2}) {
		t.Fatalf("got %v", got)
	}
	var defaced []*dicom.DataSet
	cut := 0
	for _, path := range Must(filepath.Glob(filepath.Join(out, "*", "*", "*.dcm"))) {
		file := Must(os.ReadFile(path))
		data := Must(dicom.Read(bytes.NewReader(file), int64(len(file)))).Data
		rows, _ := data.Int(tag.Rows)
		if ofHead := rows == scan.Side; faces.RecordsDefacing(data) != ofHead || (data.Text(tag.RecognizableVisualFeatures) == "NO") != ofHead {
			t.Errorf("an image of %d rows has the wrong record", rows)
		} else if ofHead {
			number, _ := data.Int(tag.InstanceNumber)
			was, is := files[number-1].Get(tag.PixelData).Value, Must(io.ReadAll(data.Get(tag.PixelData).Data().Open()))
			for i := 0; i < len(was); i += 2 {
				const air = 24
				before, after := binary.LittleEndian.Uint16(was[i:]), binary.LittleEndian.Uint16(is[i:])
				if after != before && (after != air || before == air+synthetic.BrainLevel) {
					t.Fatalf("in slice %d, %d became %d", number, before, after)
				} else if after != before {
					cut++
				}
			}
			defaced = append(defaced, data.SetBytes(tag.PixelData, is))
		}
	}
	if got := outcomesOf(t, defaced, t.TempDir(), settings{}); cut < 10000 || !maps.Equal(got, map[rings.Code]int{"released": 60}) {
		t.Errorf("%d voxels were cut, and the result gives %v", cut, got)
	}
}

func TestNoOverrideReleasesAFaceThatWasToBeRemoved(t *testing.T) {
	scan := synthetic.Axial()
	scan.Step, scan.Slices = 8, 30
	asked := settings{Options: deid.Options{Reviewed: true, Pixels: deid.PixelsKeep}, deface: true}
	if got := outcomesOf(t, scan.Of(synthetic.CT, 1, synthetic.Head), t.TempDir(), asked); !maps.Equal(got, map[rings.Code]int{"deface_unsure": 30}) {
		t.Errorf("got %v", got)
	}
}

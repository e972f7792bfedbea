package deidcmd

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// outcomesOf de-identifies files into the folder into, and counts the reasons and releases.
func outcomesOf(t *testing.T, files []*dicom.DataSet, into string, options deid.Options) map[rings.Code]int {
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
	if got := outcomesOf(t, files, t.TempDir(), deid.Options{}); !maps.Equal(got, map[rings.Code]int{"head_volume": 60, "released": 10}) {
		t.Errorf("got %v", got)
	}
}

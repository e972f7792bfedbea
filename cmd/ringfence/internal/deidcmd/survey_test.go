package deidcmd

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func TestASeriesIsJudgedWholeWhereverItsSlicesLie(t *testing.T) {
	in := t.TempDir()
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	Must(Must(archive.Create("slice")).Write(Must(synthetic.Encode(synthetic.CT.Image(1, 1).SetText(tag.BodyPartExamined, "HEAD")))))
	Must(0, archive.Close())
	for name, content := range map[string][]byte{
		"a": Must(synthetic.Encode(synthetic.CT.Image(1, 3))), "b": Must(synthetic.Encode(synthetic.CT.Image(2, 1))), "c": []byte("not DICOM"),
		"d": Must(synthetic.Encode(synthetic.CT.Image(1, 2))), "e.zip": packed.Bytes(),
	} {
		Must(0, os.WriteFile(filepath.Join(in, name), content, 0o600))
	}
	_, all, err := survey(t.Context(), in, settings{})
	var grouped string
	for _, s := range Must(all, err) {
		for _, j := range s.jobs {
			grouped += filepath.Base(j.input.Name)[:1]
		}
		grouped += " "
	}
	if grouped != "sda b c " {
		t.Errorf("the series are %q", grouped)
	}

	var printed bytes.Buffer
	out, account := Must(openOutput(t.TempDir(), nil)), newAccount(&printed, true)
	defer out.close()
	Must(0, errors.Join(scrubAll(t.Context(), in, settings{Options: deid.Options{Profile: Must(deid.Load("")), Key: rings.NewKey()}}, out, account), account.flush()))
	var got []rings.Code
	for text := range bytes.Lines(printed.Bytes()) {
		var line jsonLine
		Must(0, json.Unmarshal(text, &line))
		got = append(got, cmp.Or(line.Reason, line.Status))
	}
	if want := []rings.Code{"head_volume", "released", "unknown_type", "head_volume", "head_volume"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

package tracefile

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// traces returns those of two images of a series, one of another, and one that is held.
func traces(t testing.TB) (all []*deid.Trace) {
	profile, _ := deid.Builtin("")
	options := deid.Options{Profile: profile, Key: rings.NewKey()}
	for i, modality := range []synthetic.Modality{synthetic.CT, synthetic.CT, synthetic.MR, synthetic.Photograph} {
		file, _ := synthetic.Encode(modality.Image(1, i))
		result, err := deid.Scrub(t.Context(), io.Discard, bytes.NewReader(file), int64(len(file)), options)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, result.Trace)
	}
	return all
}

func appendAll(t testing.TB, w *Writer, all []*deid.Trace) {
	for _, trace := range all {
		if err := w.Append(Event{Capture: rings.NewID(), Time: time.Now(), Status: deid.StatusReleased}, trace); err != nil {
			t.Fatal(err)
		}
	}
}

func stored(t testing.TB, all []*deid.Trace) string {
	var text strings.Builder
	w, _ := NewWriter(&text)
	appendAll(t, w, all)
	return text.String()
}

func readAll(text string) (records []*Record, err error) {
	err = Read(strings.NewReader(text), func(r *Record) error { records = append(records, r); return nil })
	return records, err
}

func expectRecords(t *testing.T, text string, want []*deid.Trace) {
	t.Helper()
	records, err := readAll(text)
	if err != nil || !slices.EqualFunc(records, want, func(r *Record, trace *deid.Trace) bool {
		_, _, instance := trace.UIDs()
		return r.InstanceUID == instance && slices.Equal(r.Decisions, slices.Collect(trace.Decisions(deid.Filter{})))
	}) {
		t.Fatalf("read %d records that are not the %d written (%v)", len(records), len(want), err)
	}
}

func TestEveryDecisionReadsBack(t *testing.T) {
	all := traces(t)
	text := stored(t, all)
	if expectRecords(t, text, all); strings.Count(text, `{"series"`) != 3 {
		t.Error("a series is not stored once")
	}
}

func TestAWriterThatForgetsStartsAgain(t *testing.T) {
	var text strings.Builder
	all := traces(t)
	w, _ := NewWriter(&text)
	appendAll(t, w, all[:1])
	w.remembered = maxRemembered
	appendAll(t, w, []*deid.Trace{all[2], all[1]})
	expectRecords(t, text.String(), []*deid.Trace{all[0], all[2], all[1]})
}

func TestACrashLosesOnlyTheEventThatItCut(t *testing.T) {
	all, path := traces(t), filepath.Join(t.TempDir(), "trace")
	text := stored(t, all[:3])
	for cut := strings.LastIndex(text, `{"series"`); cut < len(text)-1; cut += 97 {
		expectRecords(t, text[:cut], all[:2])
		if err := os.WriteFile(path, []byte(text[:cut]), 0o600); err != nil {
			t.Fatal(err)
		}
		file, err := Open(path)
		if err != nil {
			t.Fatal(err)
		}
		appendAll(t, file.Writer, all[2:])
		if _, err := Open(path); !errors.Is(err, errInUse) {
			t.Fatalf("a second writer: %v", err)
		}
		appended, _ := io.ReadAll(file.Appended())
		if err := file.Close(); err != nil {
			t.Fatal(err)
		}
		whole, _ := os.ReadFile(path)
		expectRecords(t, string(appended), all[2:])
		expectRecords(t, string(whole), all)
	}
}

func TestDamageIsReported(t *testing.T) {
	lines := strings.SplitAfter(stored(t, traces(t)), "\n")
	for text, want := range map[string]error{
		"":                                ErrNotTrace,
		lines[1]:                          ErrNotTrace,
		headerStart + `"version":2}`:      errVersion,
		header + lines[2]:                 errDamaged,
		header + "junk\n":                 errDamaged,
		header + `{"se` + "\n" + lines[1]: errDamaged,
		header + lines[1] + strings.Replace(lines[2], `"checksums":"`, `"checksums":"AAAA`, 1): errDamaged,
	} {
		if _, err := readAll(text); !errors.Is(err, want) {
			t.Errorf("%.70q: got %v, want %v", text, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(stored(f, traces(f)[2:]))
	f.Fuzz(func(t *testing.T, text string) {
		if records, _ := readAll(text); len(records) > strings.Count(text, "\n") {
			t.Fatal("more records than lines")
		}
	})
}

package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/ringfence/ringfence/rings"
)

var source = Source{Tenant: rings.NewID(), Device: rings.NewID()}

func export(t testing.TB, count int) (lines []string, key string) {
	t.Helper()
	signer, err := NewSigner(source.Tenant, rings.NewKey())
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	if err := signer.Export(&out, func(yield func([]byte, error) bool) {
		for range count {
			if !yield(json.Marshal(source.Event(TypeView, "sample", source.System(), rings.Ref{}))) {
				return
			}
		}
	}); err != nil {
		t.Fatal(err)
	}
	return slices.Collect(strings.Lines(out.String())), signer.PublicKey
}

func verify(lines []string, key string) (int64, error) {
	return Verify(strings.NewReader(strings.Join(lines, "")), key)
}

func TestAWholeExportVerifies(t *testing.T) {
	for _, count := range []int{0, 1, checkpointEvery, checkpointEvery + 1} {
		lines, key := export(t, count)
		windows, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
			strings.ReplaceAll(strings.Join(lines, ""), "\n", "\r\n"))
		for _, form := range [][]string{lines, {windows}} {
			if got, err := verify(form, key); err != nil || got != int64(count) {
				t.Errorf("%d events: got %d, %v", count, got, err)
			}
		}
	}
}

func TestVerifyNamesWhatWasDoneAndWhere(t *testing.T) {
	lines, key := export(t, 300)
	_, otherKey := export(t, 0)
	with := func(i int, line string) []string { return slices.Replace(slices.Clone(lines), i, i+1, line) }
	for name, c := range map[string]struct {
		lines []string
		key   string
		want  error
		where string
	}{
		"edited":              {with(280, strings.Replace(lines[280], "allowed", "refused", 1)), key, ErrAltered, "first at line 281, from line 258, to line 302"},
		"dropped":             {with(4, ""), key, ErrOrder, "line 5"},
		"repeated":            {with(4, lines[4]+lines[4]), key, ErrOrder, "line 6"},
		"reordered":           {slices.Concat(lines[1:2], lines[:1], lines[2:]), key, ErrOrder, "line 1"},
		"shadowed":            {with(2, `{"event":{},`+lines[2][1:]), key, ErrLine, "line 3"},
		"cut in the events":   {lines[:290], key, ErrCut, "after line 290"},
		"cut at a checkpoint": {lines[:checkpointEvery+1], key, ErrCut, "after line 257"},
		"added to":            {append(slices.Clone(lines), lines[0]), key, ErrOrder, "line 303"},
		"empty":               {nil, key, ErrCut, "after line 0"},
		"huge line":           {with(1, strings.Repeat("x", 2*maxLineBytes)), key, ErrLine, "line 2"},
		"another's key":       {lines, otherKey, ErrSignature, "line 257"},
		"no key":              {lines, "key", ErrKey, ""},
	} {
		if _, err := verify(c.lines, c.key); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.where) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAnEventWithFreeTextIsNotWellFormed(t *testing.T) {
	good := source.Event(TypeView, "sample", source.System(), rings.Ref{})
	if !good.WellFormed() {
		t.Fatal("a fresh event is not well formed")
	}
	for i, change := range []func(*Event){
		func(e *Event) { e.Type = "DOE^J" }, func(e *Event) { e.Subtype = "DOE^J" }, func(e *Event) { e.Reason = "DOE^J" },
		func(e *Event) { e.TargetKind = "DOE^J" }, func(e *Event) { e.Payload.Setting = "DOE^J" }, func(e *Event) { e.Payload.Key = "DOE^J" },
		func(e *Event) { e.Payload.Role = "DOE^J" }, func(e *Event) { e.Payload.Method = "DOE^J" }, func(e *Event) { e.Payload.Modality = "DOE^J" },
		func(e *Event) { e.Outcome = "DOE^J" }, func(e *Event) { e.Destination = "DOE^J" }, func(e *Event) { e.Actor.Kind = "DOE^J" },
	} {
		event := good
		if change(&event); event.WellFormed() {
			t.Errorf("change %d passed", i)
		}
	}
}

func FuzzVerify(f *testing.F) {
	lines, key := export(f, 2)
	f.Add(strings.Join(lines, ""))
	f.Fuzz(func(t *testing.T, text string) {
		if count, err := verify([]string{text}, key); err == nil && count != 2 {
			t.Errorf("an export of %d events verified", count)
		}
	})
}

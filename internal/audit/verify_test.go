package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func sampleEvents(count int) (events [][]byte) {
	for range count {
		events = append(events, Must(json.Marshal(source.Event(TypeView, "sample", source.System(), rings.Ref{}))))
	}
	return events
}

func (s *Signer) exportOf(events [][]byte) string {
	var out strings.Builder
	x := s.NewExport(&out)
	Must(0, x.Add(Segment{Events: events, Checkpoint: Must(s.Checkpoint(Tree{}.With(events...)))}))
	Must(0, x.Close())
	return out.String()
}

func TestAnyTamperingIsCaughtAtItsLine(t *testing.T) {
	lines, key := export(t, 2*checkpointEvery+9)
	index := regexp.MustCompile(`"index":[0-9]+`)
	rapid.Check(t, func(r *rapid.T) {
		at := rapid.IntRange(0, len(lines)-3).Filter(func(i int) bool { return index.MatchString(lines[i]) && index.MatchString(lines[i+1]) }).Draw(r, "at")
		changed := slices.Clone(lines)
		switch rapid.SampledFrom([]string{"edit", "drop", "insert", "swap", "cut"}).Draw(r, "change") {
		case "edit":
			changed[at] = strings.Replace(lines[at], "sample", "simple", 1)
		case "drop":
			changed = slices.Delete(changed, at, at+1)
		case "insert":
			changed = slices.Insert(changed, at, strings.Replace(lines[at+1], "sample", "forged", 1))
		case "swap":
			changed[at], changed[at+1] = lines[at+1], lines[at]
		case "cut":
			changed = changed[:at+1]
		}
		if next := -1; rapid.Bool().Draw(r, "renumber") {
			for i := range changed {
				changed[i] = index.ReplaceAllStringFunc(changed[i], func(string) string { next++; return fmt.Sprintf(`"index":%d`, next) })
			}
		}
		place := regexp.MustCompile(fmt.Sprintf(`\((first at |after )?line %d\b`, at+1))
		if _, err := verify(changed, key); err == nil || !place.MatchString(err.Error()) {
			r.Fatalf("line %d: %v", at+1, err)
		}
	})
}

func TestNoByteOfAnExportCanChange(t *testing.T) {
	lines, key := export(t, 2)
	whole := []byte(strings.Join(lines, ""))
	for i := range len(whole) - 1 {
		changed := bytes.Clone(whole)
		// Base64 ignores the lowest bits of its last digit, so a higher one is flipped.
		if changed[i] ^= 0x10; !bytes.HasPrefix(whole[i+1:], []byte("=")) {
			if _, err := Verify(bytes.NewReader(changed), key); err == nil {
				t.Errorf("byte %d of %s", i, whole)
			}
		}
	}
}

func TestALogIsHeldToAnEarlierCheckpoint(t *testing.T) {
	signer, events := Must(NewSigner(source.Tenant, rings.NewKey())), sampleEvents(20)
	kept := Must(signer.Checkpoint(Tree{}.With(events[:10]...))).Note
	indented := string(Must(json.MarshalIndent(map[string]any{"size": 10, "checkpoint": kept}, "", " ")))
	for _, form := range []string{kept, "\uFEFF" + strings.ReplaceAll(kept, "\n", " \r\n") + "\r\n", indented, signer.exportOf(events[:10])} {
		// The last two were signed with the right key, and verify by themselves.
		for want, log := range map[error][][]byte{nil: events, ErrShorter: events[:9], ErrRewritten: slices.Delete(slices.Clone(events), 3, 4)} {
			if _, err := Verify(strings.NewReader(signer.exportOf(log)), signer.PublicKey, strings.NewReader(form)); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	}
	for _, form := range []string{"", strings.Replace(kept, "\n10\n", "\n9\n", 1), Must(signer.Sign(kept))} {
		if _, err := Verify(strings.NewReader(signer.exportOf(events)), signer.PublicKey, strings.NewReader(form)); !errors.Is(err, ErrEarlier) {
			t.Errorf("%q: %v", form, err)
		}
	}
}

func TestAStatementAndACheckpointNeverPassForEachOther(t *testing.T) {
	signer := Must(NewSigner(source.Tenant, rings.NewKey()))
	closing := checkpointText(signer.note.Name(), Tree{}) + endOfExport
	for _, text := range []string{"", "one\n\ntwo", closing, strings.TrimSuffix(closing, "\n")} {
		signed := Must(signer.Sign(text))
		if got, err := Open(strings.ReplaceAll(signed, "\n", "\r\n"), signer.PublicKey); err != nil || got != text {
			t.Errorf("%q came back as %q, %v", text, got, err)
		}
		if _, err := verify([]string{string(Must(json.Marshal(line{Version: 1, Checkpoint: signed})))}, signer.PublicKey); !errors.Is(err, ErrSignature) {
			t.Errorf("%q as a checkpoint: %v", text, err)
		}
	}
	for _, signed := range []string{Must(signer.Checkpoint(Tree{})).Note, strings.Replace(Must(signer.Sign("one")), "one", "two", 1)} {
		if _, err := Open(signed, signer.PublicKey); !errors.Is(err, ErrStatement) {
			t.Errorf("%q: %v", signed, err)
		}
	}
	if _, err := signer.Sign("a\ttab"); !errors.Is(err, errUnsignable) {
		t.Errorf("a note that nobody could open: %v", err)
	}
}

// The reader here knows only packages note and tlog, with every hash stored.
func TestAnyReaderOfSignedNotesAgreesWithAnExport(t *testing.T) {
	lines, key := export(t, checkpointEvery+77)
	var size int64
	var stored []tlog.Hash
	hashes := tlog.HashReaderFunc(func(indexes []int64) (found []tlog.Hash, _ error) {
		for _, index := range indexes {
			found = append(found, stored[index])
		}
		return found, nil
	})
	for _, text := range lines {
		var entry line
		if Must(0, json.Unmarshal([]byte(text), &entry)); entry.Event != nil {
			stored, size = append(stored, Must(tlog.StoredHashes(size, entry.Event, hashes))...), size+1
			continue
		}
		opened := Must(note.Open([]byte(entry.Checkpoint), note.VerifierList(Must(note.NewVerifier(key)))))
		if want := fmt.Sprintf("ringfence/%s\n%d\n%s\n", source.Tenant, size, Must(tlog.TreeHash(size, hashes))); strings.TrimSuffix(opened.Text, endOfExport) != want {
			t.Errorf("signed %q, want %q", opened.Text, want)
		}
	}
}

func FuzzEarlierCheckpoint(f *testing.F) {
	signer := Must(NewSigner(source.Tenant, rings.NewKey()))
	tree := Tree{}.With(sampleEvents(1)...)
	f.Add(Must(signer.Checkpoint(tree)).Note)
	f.Add(`{"checkpoint": "\n— marks AAAA\n"}`)
	f.Fuzz(func(t *testing.T, text string) {
		if kept, err := lastCheckpoint(strings.NewReader(text), Must(parseKey(signer.PublicKey))); err == nil && !kept.holdsFor(tree) {
			t.Errorf("a forged checkpoint of %d events passed", kept.size)
		}
	})
}

func BenchmarkVerifyAMillion(b *testing.B) {
	const events, targetSeconds = 1_000_000, 10
	signer, path := Must(NewSigner(source.Tenant, rings.NewKey())), filepath.Join(b.TempDir(), "export")
	file := Must(os.Create(path))
	Must(0, signer.Export(file, func(yield func([]byte, error) bool) {
		for range events {
			event := source.Event(TypeView, "gate_read", source.System(), rings.Ref{Tenant: source.Tenant, Ring: rings.Local, ID: rings.NewID()})
			if event.Patient = rings.NewID(); !yield(json.Marshal(event)) {
				return
			}
		}
	}))
	b.SetBytes(Must(file.Stat()).Size())
	Must(0, file.Close())
	for b.Loop() {
		file := Must(os.Open(path))
		if got := Must(Verify(file, signer.PublicKey)); got != events || file.Close() != nil {
			b.Fatalf("verified %d events", got)
		}
	}
	seconds := b.Elapsed().Seconds() / float64(b.N)
	if b.ReportMetric(seconds, "s/million"); seconds >= targetSeconds {
		b.Errorf("%.1f s, and the target is under %d", seconds, targetSeconds)
	}
}

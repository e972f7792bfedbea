package cloud

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// A watchedStore notes what is done with Ring 2, and lets a test step in before each change.
type watchedStore struct {
	store.Store
	mu       sync.Mutex
	listings int
	opened   set[rings.ID]
	written  []rings.ID
	// before may fail a Put or a Delete.
	before func(rings.ID) error
}

func (s *watchedStore) note(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

func (s *watchedStore) forget() { s.listings, s.opened, s.written = 0, set[rings.ID]{}, nil }

func (s *watchedStore) List(ctx context.Context, tenant rings.ID, ring rings.Ring) iter.Seq2[rings.ID, error] {
	if ring == rings.Features {
		s.note(func() { s.listings++ })
	}
	return s.Store.List(ctx, tenant, ring)
}

func (s *watchedStore) Open(ctx context.Context, ref rings.Ref) (store.Object, error) {
	s.note(func() { s.opened[ref.ID] = true })
	return s.Store.Open(ctx, ref)
}

func (s *watchedStore) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	if err := s.before(ref.ID); err != nil {
		return err
	}
	s.note(func() { s.written = append(s.written, ref.ID) })
	return s.Store.Put(ctx, ref, size, content)
}

func (s *watchedStore) Delete(ctx context.Context, ref rings.Ref) error {
	if err := s.before(ref.ID); err != nil {
		return err
	}
	return s.Store.Delete(ctx, ref)
}

func allow(rings.ID) error { return nil }

type fixture struct {
	*releaser
	t           *testing.T
	store       *watchedStore
	workstation rings.ID
	// unjournaled has it act as a workstation from before there was a journal.
	unjournaled bool
	sequence    atomic.Int64
	audited     sync.Map
}

// newFixture keeps its folder in memory where it can, since the tests make thousands of syncs.
func newFixture(t *testing.T) *fixture {
	dir, err := os.MkdirTemp("/dev/shm", "ringfence-test") //nolint:usetesting // That is on a disk.
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() { Must(0, os.RemoveAll(dir)) })
	return fixtureOn(t, Must(store.OpenFolder(dir)))
}

func fixtureOn(t *testing.T, objects store.Store) *fixture {
	self := audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	f := &fixture{t: t, store: &watchedStore{Store: objects, opened: set[rings.ID]{}, before: allow}, workstation: rings.NewID()}
	f.releaser = &releaser{
		self: self, k: 3, log: safelog.Discard(), partWeight: 4, objectsOnSheet: 16,
		record: func(_ context.Context, _ rings.ID, event audit.Event) error {
			f.audited.Store(event.Reason, true)
			return nil
		},
		ring2: policy.Destination{Name: "two", Store: f.store, Keys: keyring.Generate(keyring.Root{Tenant: self.Tenant, Ring: rings.Features})},
		ring3: policy.Destination{Name: "three", Store: f.store},
	}
	return f
}

// put writes a document as a workstation would, in the place of any with that id.
func (f *fixture) put(id rings.ID, document any) rings.ID {
	content, isPacked := document.([]byte)
	if !isPacked {
		content = Must(json.Marshal(document))
	}
	f.putRaw(id, Must(ring2doc.Seal(f.ring2.Keys, f.inRing2(id), content)))
	if records, _ := ring2doc.Records(id, content); len(records) > 0 {
		f.changed(records[0].Subject, id)
	} else {
		f.enter(ring2doc.Entry{Notes: []rings.ID{id}})
	}
	return id
}

func (f *fixture) putRaw(id rings.ID, object []byte) {
	f.lose(id)
	Must(0, f.store.Store.Put(f.t.Context(), f.inRing2(id), int64(len(object)), bytes.NewReader(object)))
}

func (f *fixture) lose(id rings.ID) { Must(0, f.store.Store.Delete(f.t.Context(), f.inRing2(id))) }

func (f *fixture) changed(subject rings.ID, ids ...rings.ID) {
	f.enter(ring2doc.Entry{Changed: map[ring2doc.Place][]rings.ID{ring2doc.PlaceOf(subject): ids}})
}

func (f *fixture) enter(entry ring2doc.Entry) {
	if !f.unjournaled {
		Must(entry.Append(f.t.Context(), f.store.Store, f.self.Tenant, 0, func(id rings.ID, e ring2doc.Entry) error {
			f.putRaw(id, Must(ring2doc.Seal(f.ring2.Keys, f.inRing2(id), Must(json.Marshal(e)))))
			return nil
		}))
	}
}

// objects returns Ring 2 as it is stored.
func (f *fixture) objects() map[rings.ID][]byte {
	all := map[rings.ID][]byte{}
	for id, err := range f.store.Store.List(f.t.Context(), f.self.Tenant, rings.Features) {
		object := Must(f.store.Store.Open(f.t.Context(), f.inRing2(Must(id, err))))
		all[id] = Must(io.ReadAll(io.NewSectionReader(object, 0, object.Size())))
		Must(0, object.Close())
	}
	return all
}

// restore makes Ring 2 what objects returned.
func (f *fixture) restore(backup map[rings.ID][]byte) {
	f.lastRegister.Store(nil)
	now := f.objects()
	for id := range now {
		if backup[id] == nil {
			f.lose(id)
		}
	}
	for id, object := range backup {
		if !bytes.Equal(now[id], object) {
			f.putRaw(id, object)
		}
	}
}

// leftovers counts what rounds have written that the last manifest has no use for.
func (f *fixture) leftovers() (count int) {
	head := Must(f.head(f.t.Context()))
	for id := range f.objects() {
		_, piece := f.shelf().Origin(id)
		if generation := f.lineage(kindLedger).Number(id); piece != 0 && !slices.Contains(f.piecesOf(head), id) || 0 < generation && generation < head.Ledger {
			count++
		}
	}
	return count
}

// holders returns the kinds of the objects that name a subject, by any of the words.
func (f *fixture) holders(words ...string) (kinds []rings.Code) {
	for id := range f.objects() {
		content, err := f.open(f.t.Context(), id)
		if errors.Is(err, sealed.ErrDamaged) {
			continue
		}
		_, kind := ring2doc.Heading(Must(content, err))
		if bytes.HasPrefix(content, []byte("PAR1")) {
			kind, content = "parquet", Must(table.ReadSome(bytes.NewReader(content), int64(len(content)), func(string) bool { return true })).CSV()
		}
		if slices.ContainsFunc(words, func(word string) bool { return bytes.Contains(content, []byte(word)) }) {
			kinds = append(kinds, kind)
		}
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

func recordOf(subject rings.ID, data *dicom.DataSet, noise float64) ring2doc.Record {
	return ring2doc.Record{
		Version: ring2doc.Version, Kind: ring2doc.KindRecord, Subject: subject,
		Header: Must(synthetic.Encode(data.Remove(tag.PixelData))), Measures: map[rings.Code]float64{"noise": noise},
	}
}

// add writes a record for each of so many new patients, and returns their subjects.
func (f *fixture) add(patients int, modality string) (subjects []rings.ID) {
	for range patients {
		n := int(f.sequence.Add(1))
		subjects = append(subjects, rings.NewID())
		f.put(rings.NewID(), recordOf(subjects[len(subjects)-1], synthetic.CT.Image(n, 1).SetText(tag.Modality, modality), 100+float64(n)))
	}
	return subjects
}

func (f *fixture) notify(n ring2doc.Notice) rings.ID {
	n.Version, n.Kind, n.Sequence = ring2doc.Version, ring2doc.KindNotice, f.sequence.Add(1)
	return f.put(rings.NewID(), n)
}

func user() policy.Actor { return policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()} }

func (f *fixture) job(releaseFile string) job {
	return job{f.releaser, wire.ReleaseOrder{
		Table: f.inRing2(rings.NewID()), Release: rings.Ref{Tenant: f.self.Tenant, Ring: rings.Public, ID: rings.NewID()},
		Actor: user(), Approver: user(), Plan: []byte(releaseFile), Workstation: f.workstation, Journaled: !f.unjournaled,
	}}
}

// drafted returns a job that is ready to publish.
func (f *fixture) drafted(releaseFile string) job {
	f.t.Helper()
	j := f.job(releaseFile)
	result := Must(j.draft(f.t.Context()))
	if j.Digest = result.Digest; j.Digest == "" {
		f.t.Fatalf("no draft: %+v", result)
	}
	return j
}

// release publishes, and returns the files once their signature is checked.
func (f *fixture) release(releaseFile string) bundle.Files {
	f.t.Helper()
	j := f.drafted(releaseFile)
	key, files := Must(j.publish(f.t.Context())).Key, bundle.Files{}
	described := Must(bundle.Parse(f.public(j.Release.ID)))
	for _, name := range bundle.Names {
		files[name] = f.public(described.Object(name))
	}
	Must(0, Must(bundle.Open(files, key)).Match(files))
	return files
}

func (f *fixture) public(id rings.ID) []byte {
	object := Must(f.store.Open(f.t.Context(), rings.Ref{Tenant: f.self.Tenant, Ring: rings.Public, ID: id}))
	defer object.Close()
	return Must(io.ReadAll(io.NewSectionReader(object, 0, object.Size())))
}

func (f *fixture) publicObjects() (count int) {
	for _, err := range f.store.List(f.t.Context(), f.self.Tenant, rings.Public) {
		Must(0, err)
		count++
	}
	return count
}

func (f *fixture) table(name string) (t *table.Table) {
	Must(f.job("").withTables(f.t.Context(), func(v view) (err error) {
		t, err = f.shelf().Table(f.t.Context(), v.Manifest, featuretable.Named[name], nil)
		return err
	}))
	return t
}

func (f *fixture) subjects() []string { return cells(f.table(wire.TableSubjects), "subject") }

func cells(t *table.Table, column string) (all []string) {
	for row := range t.Len() {
		all = append(all, t.Column(column).Cell(row))
	}
	return all
}

const (
	cohortFile = `title = "Cohort"
licence = "CC0-1.0"
kind = "cohort"
cohort = { table = "studies" }
columns = [{ name = "age", role = "quasi" }, { name = "sex", role = "quasi" }, { name = "noise", role = "keep" }]
`
	aggregateFile = `title = "<script>alert(1)</script>"
licence = "CC0-1.0"
kind = "aggregate"
cohort = { table = "studies" }
columns = [{ name = "modality", role = "group" }, { name = "noise", role = "measure" }]
tables = [{ name = "all", by = ["modality"], statistics = ["mean"] }]
`
)

func rowsOf(files bundle.Files) int { return bytes.Count(files[bundle.CSV], []byte("\n")) - 1 }

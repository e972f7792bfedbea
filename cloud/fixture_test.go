package cloud

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/table"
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
	"github.com/ringfence/ringfence/rings/store"
)

// A countingStore counts the objects that are opened.
type countingStore struct {
	store.Store
	opened atomic.Int64
}

func (s *countingStore) Open(ctx context.Context, ref rings.Ref) (store.Object, error) {
	s.opened.Add(1)
	return s.Store.Open(ctx, ref)
}

type fixture struct {
	*releaser
	t        *testing.T
	store    *countingStore
	sequence atomic.Int64
	audited  sync.Map
}

func newFixture(t *testing.T) *fixture { return fixtureOn(t, Must(store.OpenFolder(t.TempDir()))) }

func fixtureOn(t *testing.T, objects store.Store) *fixture {
	self := audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	f := &fixture{t: t, store: &countingStore{Store: objects}}
	f.releaser = &releaser{
		self: self, k: 3, log: safelog.Discard(),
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
	f.putRaw(id, Must(ring2doc.Seal(f.ring2.Keys, f.inRing2(id), Must(json.Marshal(document)))))
	return id
}

func (f *fixture) putRaw(id rings.ID, object []byte) {
	Must(0, f.store.Delete(f.t.Context(), f.inRing2(id)))
	Must(0, f.store.Put(f.t.Context(), f.inRing2(id), int64(len(object)), bytes.NewReader(object)))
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

func (f *fixture) notify(n ring2doc.Notice) {
	n.Version, n.Kind, n.Sequence = ring2doc.Version, ring2doc.KindNotice, f.sequence.Add(1)
	f.put(rings.NewID(), n)
}

func user() policy.Actor { return policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()} }

func (f *fixture) job(releaseFile string) job {
	return job{f.releaser, wire.ReleaseOrder{
		Table: f.inRing2(rings.NewID()), Release: rings.Ref{Tenant: f.self.Tenant, Ring: rings.Public, ID: rings.NewID()},
		Actor: user(), Approver: user(), Plan: []byte(releaseFile),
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

func (f *fixture) table(name string) *table.Table {
	var tables wire.FeatureTables
	Must(0, f.read(f.t.Context(), Must(f.job("").refreshTables(f.t.Context())), kindTables, &tables))
	return tableIn(tables.Tables[name])
}

func tableIn(stored wire.FeatureTable) *table.Table {
	return Must(table.Read(bytes.NewReader(stored.Parquet), int64(len(stored.Parquet)), stored.Columns, ""))
}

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

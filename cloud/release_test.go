package cloud

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/dicom/tag"
	"github.com/ringfence/ringfence/internal/record"
	"github.com/ringfence/ringfence/internal/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type fixture struct {
	*releaser
	t   *testing.T
	dir string
}

func newFixture(t *testing.T) fixture {
	dir, self := t.TempDir(), audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	folder := must(store.OpenFolder(dir))
	return fixture{t: t, dir: dir, releaser: &releaser{
		self: self, k: 3, log: safelog.Discard(),
		record: func(context.Context, rings.ID, audit.Event) error { return nil },
		ring2:  policy.Destination{Name: "two", Store: folder, Keys: keyring.Generate(keyring.Root{Tenant: self.Tenant, Ring: rings.Features})},
		ring3:  policy.Destination{Name: "three", Store: folder},
	}}
}

func (f fixture) newRef(ring rings.Ring) rings.Ref {
	return rings.Ref{Tenant: f.self.Tenant, Ring: ring, ID: rings.NewID()}
}

// add writes a record for each of so many patients, and returns the last one's path.
func (f fixture) add(patients int, modality string, provisional bool) (path string) {
	header := must(synthetic.Encode(new(dicom.DataSet).SetText(tag.SOPClassUID, "1.2").SetText(tag.SOPInstanceUID, "1.3").SetText(tag.Modality, modality)))
	for range patients {
		ref := f.newRef(rings.Features)
		object := must(record.Seal(f.ring2.Keys, ref, must(json.Marshal(record.Record{
			Version: record.Version, Kind: record.KindRecord, Subject: rings.NewID(), Provisional: provisional, Header: header,
		}))))
		path = filepath.Join(f.dir, ref.String())
		must(0, os.MkdirAll(filepath.Dir(path), 0o700))
		must(0, os.WriteFile(path, object, 0o600))
	}
	return path
}

func (f fixture) release() (wire.ReleaseResult, error) {
	order := wire.ReleaseOrder{Table: f.newRef(rings.Features), Release: f.newRef(rings.Public), Actor: f.self.System()}
	if err := f.buildTable(f.t.Context(), order); err != nil {
		return wire.ReleaseResult{}, err
	}
	return f.publish(f.t.Context(), order)
}

func (f fixture) published() int {
	return len(must(filepath.Glob(filepath.Join(f.dir, "ring3-*", "[0-9a-f]*"))))
}

func TestOnlyKnownPatientsAndKnownModalitiesCount(t *testing.T) {
	f := newFixture(t)
	f.add(3, "CT", false)
	f.add(3, "DOE", false)
	f.add(2, "MR", false)
	f.add(5, "MR", true)
	must(0, os.Truncate(f.add(3, "US", false), 100))
	result := must(f.release())
	var names []rings.Code
	for _, group := range result.Table.Groups {
		names = append(names, group.Name)
	}
	if !slices.Equal(names, []rings.Code{"ct", "other"}) || !slices.Equal(result.Withheld, []rings.Code{"mr", "us"}) || f.published() != 1 {
		t.Errorf("published %v and withheld %v", names, result.Withheld)
	}
}

func TestNothingIsPublishedWithoutAGroupOrAnAuditEvent(t *testing.T) {
	f := newFixture(t)
	f.add(2, "CT", false)
	if result := must(f.release()); result.Reason != policy.ReasonNoGroupQualifies || f.published() != 0 {
		t.Errorf("two patients gave %+v", result)
	}
	f.add(1, "CT", false)
	f.record = func(_ context.Context, _ rings.ID, event audit.Event) error {
		if event.Subtype == policy.GateRelease {
			return io.ErrClosedPipe
		}
		return nil
	}
	if _, err := f.release(); err == nil || f.published() != 0 {
		t.Errorf("with the audit log away: %v", err)
	}
}

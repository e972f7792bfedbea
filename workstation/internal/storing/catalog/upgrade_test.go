package catalog

import (
	"errors"
	"io/fs"
	"path/filepath"
	"reflect"
	"testing"
	"testing/fstest"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// firstRelease is the migrations as that release had them.
func firstRelease(t *testing.T) fs.FS {
	files := fstest.MapFS{}
	names, _ := fs.Glob(migrations, "migrations/000[01]*")
	for _, name := range names {
		content, err := migrations.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		files[name] = &fstest.MapFile{Data: content}
	}
	return files
}

func TestTheFirstReleasesPatientsAndCapturesOpenWhole(t *testing.T) {
	path, tenant, patient, capture := filepath.Join(t.TempDir(), "catalog.db"), rings.NewID(), rings.NewID(), rings.NewID()
	old, err := database.Open(t.Context(), path, firstRelease(t))
	if err != nil {
		t.Fatal(err)
	}
	err = old.Write(t.Context(), func(tx database.Tx) error {
		_, patientErr := tx.Exec(`INSERT INTO patients VALUES (?, ?, x'01', x'02', 1)`, tenant, patient)
		_, seriesErr := tx.Exec(`INSERT INTO series VALUES (?1, ?2, ?2, x'03')`, tenant, patient)
		_, err := tx.Exec(`INSERT INTO captures (tenant, id, series, device, object, data_key, fingerprint, record, state)
			VALUES (?1, ?3, ?2, ?3, ?3, x'04', x'05', ?3, 'ring2')`, tenant, patient, capture)
		_, imageErr := tx.Exec(`INSERT INTO images (tenant, capture) VALUES (?, ?)`, tenant, capture)
		source := audit.Source{Tenant: tenant, Device: rings.NewID()}
		rejection := source.Event(audit.TypeAction, "review_reject", source.System(), rings.Ref{Tenant: tenant, Ring: rings.Local, ID: capture})
		_, eventErr := tx.Exec(`INSERT INTO audit_events VALUES (?, 0, ?, ?)`, tenant, rejection.ID, asJSON{rejection})
		return errors.Join(patientErr, seriesErr, err, imageErr, eventErr)
	})
	if err := errors.Join(err, old.Close()); err != nil {
		t.Fatal(err)
	}
	c, err := Open(t.Context(), path, tenant)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	found, findErr := c.PatientsByLookup(t.Context(), []byte{1}, 10)
	toIndex, indexErr := c.PatientsToIndex(t.Context(), rings.ID{}, 10)
	captures, capturesErr := c.CapturesOf(t.Context(), patient)
	due, err := c.LocalSince(t.Context(), time.Now().Add(-time.Hour), rings.ID{}, 10)
	if err := errors.Join(findErr, indexErr, capturesErr, err); err != nil {
		t.Fatal(err)
	}
	if want := []Patient{{ID: patient, Identity: []byte{2}, Provisional: true, Survivor: patient}}; !reflect.DeepEqual(found, want) || len(toIndex) != 1 {
		t.Errorf("found %+v", found)
	}
	if image, err := c.Image(t.Context(), capture); err != nil || !image.Rejected {
		t.Errorf("a reviewer's rejection is forgotten: %v", err)
	}
	if len(captures) != 1 || captures[0].InSeries || captures[0].DataKey[0] != 4 || captures[0].LocalSince.IsZero() || len(due) > 0 {
		t.Errorf("the captures are %+v, of which %d are due", captures, len(due))
	}
}

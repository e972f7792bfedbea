package erasure_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func erase(t *testing.T, c *Clinic, patient rings.ID) wire.Erasure {
	return Must(c.Eraser.Erase(t.Context(), c.Admin, patient, wire.ErasureOrder{}))
}

// copyOnTop copies the files that match, as restoring a backup does.
func copyOnTop(from, to, pattern string) {
	Must(0, fs.WalkDir(os.DirFS(from), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(path, "-shm") || !regexp.MustCompile(pattern).MatchString(path) {
			return err
		}
		Must(0, os.MkdirAll(filepath.Dir(filepath.Join(to, path)), 0o700))
		return os.WriteFile(filepath.Join(to, path), Must(os.ReadFile(filepath.Join(from, path))), 0o600)
	}))
}

func TestNoRestoreBringsAnErasedPatientBack(t *testing.T) {
	pgtest.Decline(t)
	archive := destinations.Config{Name: "archive", Folder: t.TempDir()}
	c := Equip(t, New(t), retention.Default(), archive)
	gone, twin, other := c.Scan(1, 1), c.Scan(2, 1), c.Scan(3, 1)
	subject := Must(c.Patients.Patient(t.Context(), gone.Patient))
	Must(0, c.Patients.Merge(t.Context(), c.Admin, twin.Patient, gone.Patient))
	// When the backup is made, another person is merged with the patient by mistake.
	Must(0, c.Patients.Merge(t.Context(), c.Admin, other.Patient, gone.Patient))
	backup := t.TempDir()
	copyOnTop(c.Dir, backup, "")
	Must(0, c.Patients.Unmerge(t.Context(), c.Admin, other.Patient))
	late := c.Scan(1, 2)
	c.Agree("archive")
	c.Say(gone.Patient, consent.CloudStorage, "granted")
	Must(c.Archive.Order(t.Context(), c.Admin, wire.ExportOrder{Destination: "archive", Selection: wire.Selection{Patient: gone.Patient}}))
	c.Settle()
	done := erase(t, c, twin.Patient)

	check := func(name string, c *Clinic) {
		for _, capture := range []catalog.Capture{gone, twin, late} {
			_, keyErr := c.Patients.Keys.Key(t.Context(), capture.Patient)
			_, rowErr := c.Catalog.Capture(t.Context(), capture.ID)
			if !errors.Is(keyErr, keystore.ErrNoKey) || !errors.Is(rowErr, catalog.ErrNotFound) || c.Has(c.Local, rings.Local, capture.Object) ||
				c.Has(c.Destinations.Places[1].Store, rings.Local, capture.Object) || c.InRing2(capture) {
				t.Errorf("%s: something is left: key %v, row %v", name, keyErr, rowErr)
			}
		}
		if found := Must(c.Patients.Search(t.Context(), patients.IdentityOf(wire.PatientIdentity{Name: "SYNTHETIC"}))); len(found) != 1 || found[0].Survivor != other.Patient {
			t.Errorf("%s: %d patients are found", name, len(found))
		}
		if notice := c.Notice(subject.Pseudonym); !notice.Excluded || !notice.Purge || c.InRing2(gone) {
			t.Errorf("%s: Ring 2 has the image, or was told %+v", name, notice)
		}
		if !bytes.Equal(Must(c.Read(other)), Slice(3, 1)) || !c.InRing2(other) {
			t.Errorf("%s: the other patient has lost something", name)
		}
		var export bytes.Buffer
		Must(0, c.Eraser.Signer.Export(&export, c.Catalog.Events(t.Context())))
		Must(audit.Verify(&export, c.Eraser.Signer.PublicKey))
		text := Must(audit.Open(Must(c.Eraser.Get(done.ID)).Certificate, c.Eraser.Signer.PublicKey))
		if !strings.Contains(text, "Captures: 3\n") || !strings.Contains(text, gone.Patient.String()) || !slices.Contains(c.Audit(), "erasure allowed") {
			t.Errorf("%s: the certificate says\n%s", name, text)
		}
	}
	check("after the erasure", c)
	for path, content := range map[string][]byte{"keys.db": subject.Key.Reveal(), "catalog.db": gone.DataKey} {
		for _, file := range Must(filepath.Glob(filepath.Join(c.Dir, path+"*"))) {
			if bytes.Contains(Must(os.ReadFile(file)), content) {
				t.Errorf("%s still has a key", file)
			}
		}
	}

	for name, restore := range map[string]struct{ kept, restored string }{
		"everything":                       {"", ""},
		"the catalog":                      {"", "^catalog"},
		"the key store":                    {"", "^keys"},
		"the stores":                       {"", "^ring"},
		"everything, with the ledger lost": {"^ring2", ""},
	} {
		dir := t.TempDir()
		copyOnTop(c.Dir, dir, restore.kept)
		for _, log := range Must(filepath.Glob(filepath.Join(dir, "*-wal"))) {
			if regexp.MustCompile(restore.restored).MatchString(filepath.Base(log)) {
				Must(0, os.Remove(log))
			}
		}
		copyOnTop(backup, dir, restore.restored)
		restarted := Equip(t, c.In(dir), retention.Default(), archive)
		Must(0, restarted.Eraser.Replay(t.Context()))
		if _, err := restarted.Read(gone); !ring1.IsLost(err) {
			t.Errorf("%s restored: before anything is served, reading gives %v", name, err)
		}
		Must(0, restarted.Eraser.Sweep(t.Context(), true))
		check(name+" restored", restarted)
	}
}

func TestErasureDeletesEveryVersionAtTheS3Server(t *testing.T) {
	server := s3test.StartTLS(t)
	c := Equip(t, New(t), DueAtOnce(), destinations.Config{Name: "archive", S3: server.Config})
	capture := c.Scan(1, 1)
	address := Must(url.Parse(server.Config.Endpoint))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(Must(os.ReadFile(server.Config.CAFile)))
	owner := Must(minio.New(address.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(server.Config.AccessKeyID, strings.TrimSpace(string(Must(os.ReadFile(server.Config.SecretKeyFile)))), ""),
		Secure: true, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13}},
	}))
	bucket := rings.Bucket(c.Site.Tenant, rings.Local)
	Must(0, owner.MakeBucket(t.Context(), bucket, minio.MakeBucketOptions{}))
	Must(0, owner.EnableVersioning(t.Context(), bucket))
	c.Agree("archive")
	c.Say(capture.Patient, consent.CloudStorage, "granted")
	Must(c.Retention.Apply(t.Context(), c.Admin, wire.RetentionOrder{}))
	c.Settle()
	Must(owner.PutObject(t.Context(), bucket, capture.Object.String(), strings.NewReader("later"), 5, minio.PutObjectOptions{}))
	Must(0, owner.RemoveObject(t.Context(), bucket, capture.Object.String(), minio.RemoveObjectOptions{}))
	if len(server.Objects()) < 2 {
		t.Fatalf("the server keeps no versions: %v", server.Objects())
	}
	if done := erase(t, c, capture.Patient); done.Certificate == "" || len(server.Objects()) > 0 {
		t.Errorf("the server still has %v", server.Objects())
	}
}

type away struct{ store.Store }

func (away) Delete(context.Context, rings.Ref) error { return syscall.ECONNREFUSED }

func TestTheKeyGoesAtOnceAndTheCertificateWaitsForEveryStore(t *testing.T) {
	c := NewClinic(t)
	capture, place := c.Scan(1, 1), &c.Destinations.Places[0]
	sound := place.Store
	place.Store = away{sound}
	done := erase(t, c, capture.Patient)
	if _, err := c.Read(capture); done.Certificate != "" || !ring1.IsLost(err) || c.Stored(rings.Local) != 0 {
		t.Fatalf("with Ring 2 away, reading gives %v, and the certificate is %q", err, done.Certificate)
	}
	place.Store = sound
	if Must(0, c.Eraser.Sweep(t.Context(), false)); Must(c.Eraser.Get(done.ID)).Certificate == "" || c.InRing2(capture) {
		t.Error("it did not finish once the store was back")
	}
	if old := c.Scan(1, 2); old.Reason != catalog.ReasonErasedStudy || len(Must(c.Patients.Search(t.Context(), patients.InHeader(synthetic.CT.Image(1, 1))))) > 0 {
		t.Errorf("a slice of the erased study is %s for %q, or has brought the name back", old.State, old.Reason)
	}
	again := c.Add(Must(synthetic.Encode(synthetic.MR.Image(1, 1))))
	if c.Settle(); again.Patient == capture.Patient || !c.InRing2(again) {
		t.Error("the same person, scanned again, is not a new patient")
	}
}

func TestRing2CanBeKept(t *testing.T) {
	c := NewClinic(t)
	capture := c.Scan(1, 1)
	subject := Must(c.Patients.Patient(t.Context(), capture.Patient)).Pseudonym
	Must(c.Eraser.Erase(t.Context(), c.Admin, capture.Patient, wire.ErasureOrder{KeepRing2: true}))
	if notice := c.Notice(subject); !c.InRing2(capture) || !notice.Excluded || notice.Purge {
		t.Errorf("Ring 2 was told %+v", notice)
	}
	entry := Must(os.ReadFile(Must(filepath.Glob(filepath.Join(c.Eraser.Ledger, "*")))[0]))
	if bytes.Contains(Must(sealed.Decrypt(c.Eraser.Key, entry, "erasure")), []byte(subject.String())) {
		t.Error("the ledger still links the patient to the pseudonym")
	}
}

func TestAnyHoldBlocksErasure(t *testing.T) {
	c := NewClinic(t)
	capture, merged := c.Scan(1, 1), c.Scan(2, 1)
	Must(0, c.Patients.Merge(t.Context(), c.Admin, merged.Patient, capture.Patient))
	for _, target := range []rings.ID{{}, capture.Patient, merged.Patient, merged.ID} {
		hold := Must(c.Retention.PlaceHold(t.Context(), c.Admin, wire.HoldOrder{Target: target, Reference: "SYNTHETIC against the clinic"}))
		if _, err := c.Eraser.Erase(t.Context(), c.Admin, capture.Patient, wire.ErasureOrder{}); !errors.Is(err, catalog.ErrOnHold) {
			t.Errorf("got %v", err)
		}
		Must(0, c.Retention.ReleaseHold(t.Context(), c.Admin, hold.ID))
	}
	if !bytes.Equal(Must(c.Read(capture)), Slice(1, 1)) || len(Must(c.Eraser.List())) > 0 || !slices.Contains(c.Audit(), "erasure refused legal_hold") {
		t.Fatal("a refused erasure left a mark, or no event")
	}
	erase(t, c, capture.Patient)
	for _, hold := range Must(c.Retention.Holds(t.Context(), c.Admin)) {
		if (hold.Reference == "") == hold.Target.IsZero() {
			t.Errorf("a hold on %v reads %q", hold.Target, hold.Reference)
		}
	}
}

func TestCapturesThatArriveDuringAnErasureAreErasedOrKeptWhole(t *testing.T) {
	c := NewClinic(t)
	first := c.Scan(1, 0)
	var work task.Group
	for instance := 1; instance <= 24; instance++ {
		upload := c.Seal(Slice(1, instance))
		work.Go(func() error {
			_, err := c.Accept(t.Context(), upload)
			if ring1.IsLost(err) {
				return err // the edge would give up on it
			}
			for _, series := range Must(c.Catalog.PendingSeries(t.Context(), 10)) {
				_, _ = c.Keeper.GateBatch(t.Context(), series)
			}
			return nil
		})
		if instance == 12 {
			erase(t, c, first.Patient)
		}
	}
	Must(0, work.Wait())
	c.Settle()
	kept := Must(c.Catalog.Captures(t.Context(), "", "", rings.ID{}, 100))
	var passed int
	for _, capture := range kept {
		// What came after the erasure waits for review.
		if Must(c.Read(capture)); capture.Reason != catalog.ReasonErasedStudy {
			passed++
		}
	}
	if records := len(c.Ring2().Records); records != passed || len(kept) < 11 {
		t.Errorf("%d captures are kept, with %d records", len(kept), records)
	}
}

func TestEveryEditionOfASeriesGoesThoughTheCatalogIsBehindOrTheKeyLost(t *testing.T) {
	for name, spoil := range map[string]func(*Clinic, catalog.Capture){
		"the catalog is behind": func(c *Clinic, _ catalog.Capture) { Must(0, c.Exec(`UPDATE series SET edition = 0, documents = 0`)) },
		"the key is lost":       func(c *Clinic, one catalog.Capture) { Must(0, c.Patients.Keys.Destroy(t.Context(), one.Patient)) },
		"a document is lost": func(c *Clinic, one catalog.Capture) {
			documents := Must(c.Editions.All(t.Context(), editions.Seed(Must(c.Catalog.Series(t.Context(), one.Series)))))
			Must(0, c.Local.Delete(t.Context(), c.Catalog.Ref(rings.Features, documents[0])))
		},
	} {
		c := NewClinic(t)
		first, _, _, other := c.Scan(1, 1), c.Scan(1, 2), c.Scan(1, 3), c.Scan(2, 1)
		spoil(c, first)
		if done, left := erase(t, c, first.Patient), c.Ring2(); done.Certificate == "" || left.Documents != 2 || !c.InRing2(other) {
			t.Errorf("%s: %d documents are left", name, left.Documents)
		}
	}
}

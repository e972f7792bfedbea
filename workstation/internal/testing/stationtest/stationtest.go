// Package stationtest puts a workstation's real parts together in a temporary
// folder, without its servers.
package stationtest

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

// A Station is a workstation's intake with all that lies behind it, and one edge.
type Station struct {
	*intake.Intake
	// Ledger is the folder of the erasure ledger and the journal.
	Dir, Ledger string
	Roots       *keyring.Keyring
	Edge        pki.Identity

	t testing.TB
}

// New returns an empty station.
func New(t testing.TB) *Station { return fresh(t, Place) }

// NewInFiles is [New] on SQLite in any run of the suite, for a test with a simulated clock.
func NewInFiles(t testing.TB) *Station { return fresh(t, inFile) }

func inFile(path string) catalog.Place { return catalog.Place{File: path} }

// For returns the station as it would start on the files in dir, on SQLite, until another test ends.
func (s *Station) For(t testing.TB, dir string) *Station {
	return open(t, inFile, dir, s.Site.Tenant, s.Index, s.Roots)
}

func fresh(t testing.TB, place func(string) catalog.Place) *Station {
	tenant := rings.NewID()
	return open(t, place, t.TempDir(), tenant, rings.NewKey(),
		keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Local}, keyring.Root{Tenant: tenant, Ring: rings.Features}))
}

// In returns the station as it would start on the files in dir.
func (s *Station) In(dir string) *Station {
	return open(s.t, Place, dir, s.Site.Tenant, s.Index, s.Roots)
}

// Neighbour returns another tenant's station on the same databases and store.
func (s *Station) Neighbour() *Station {
	tenant := rings.NewID()
	other := open(s.t, Place, s.Dir, tenant, s.Index,
		keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Local}, keyring.Root{Tenant: tenant, Ring: rings.Features}))
	other.Ledger = s.t.TempDir()
	return other
}

// Place returns the file, or in the suite's run on PostgreSQL a schema that stands in for it.
func Place(path string) catalog.Place { return catalog.Place{File: path, Server: pgtest.For(path)} }

func open(t testing.TB, place func(string) catalog.Place, dir string, tenant rings.ID, index rings.Key, roots *keyring.Keyring) *Station {
	rows := Must(place(filepath.Join(dir, "catalog.db")).Open(t.Context(), tenant))
	keys := Must(keystore.Open(t.Context(), filepath.Join(dir, "keys.db"), roots, tenant))
	t.Cleanup(func() { _, _ = rows.Close(), keys.Close() })
	site := audit.Source{Tenant: tenant, Device: patients.DeriveID(index, "device", tenant.String())}
	board := &devices.Board{Site: site, Catalog: rows, Authority: Must(pki.NewAuthority()), CertificateLife: time.Hour}
	Must(0, board.Load(t.Context()))
	return &Station{
		Dir: dir, Ledger: filepath.Join(dir, "erasures"), Roots: roots, Edge: pki.Identity{Tenant: tenant, Role: pki.RoleEdge, ID: rings.NewID()}, t: t,
		Intake: &intake.Intake{
			Site: site, Catalog: rows, Devices: board, Incoming: filepath.Join(dir, "incoming"),
			Patients: &patients.Registry{Site: site, Catalog: rows, Keys: keys, Index: index},
			Objects:  Must(store.OpenFolder(dir)), Secret: Must(wire.NewIntakeSecret(rings.NewKey())),
			Index: index, Arrived: task.NewBell(), Log: safelog.Discard(),
		},
	}
}

// Seal returns content as the edge would upload it. Its Body is a [bytes.Reader].
func (s *Station) Seal(content []byte) intake.Upload { return Seal(s.Edge, s.Secret, content) }

// Seal is [Station.Seal] for any edge and workstation.
func Seal(edge pki.Identity, secret wire.IntakeSecret, content []byte) intake.Upload {
	ref, dataKey := rings.Ref{Tenant: edge.Tenant, Ring: rings.Local, ID: rings.NewID()}, rings.NewKey()
	var object bytes.Buffer
	w := Must(sealed.NewWriter(&object, dataKey, ref, nil))
	Must(w.Write(content))
	Must(0, w.Close())
	event := audit.Source{Tenant: edge.Tenant, Device: edge.ID}.Decision(policy.Decision{
		Gate: policy.GateCapture, Outcome: policy.OutcomeAllowed,
		Move: policy.Move{Actor: policy.Actor{Kind: policy.ActorDevice, ID: edge.ID}, From: rings.Ref{Tenant: ref.Tenant, ID: ref.ID}, To: ref},
	})
	wrapped := Must(Must(wire.ParseIntakeKey(secret.PublicKey())).Wrap(dataKey, ref))
	return intake.Upload{
		Device: edge, Size: int64(object.Len()), Body: bytes.NewReader(object.Bytes()),
		Manifest: wire.Manifest{Version: wire.Version, Capture: ref, DataKey: wrapped, Event: event},
	}
}

// Add takes new content in, and returns its row.
func (s *Station) Add(content []byte) catalog.Capture {
	receipt := Must(s.Accept(s.t.Context(), s.Seal(content)))
	return Must(s.Catalog.Capture(s.t.Context(), receipt.Capture))
}

// Damage flips a bit near the start of a Ring 1 object's content.
func (s *Station) Damage(object rings.ID) {
	path := filepath.Join(s.Dir, s.Catalog.Ref(rings.Local, object).String())
	stored := Must(os.ReadFile(path))
	stored[60] ^= 1
	Must(0, os.WriteFile(path, stored, 0o600))
}

// Stored counts the objects in a ring, without Ring 2's journal.
func (s *Station) Stored(ring rings.Ring) (count int) {
	for id, err := range s.Objects.List(s.t.Context(), s.Site.Tenant, ring) {
		if ring2doc.LineageOf(s.Site.Tenant, ring2doc.KindEntry).Number(Must(id, err)) == 0 {
			count++
		}
	}
	return count
}

// Exec runs SQL on the catalog from outside, as its administrator could.
func (s *Station) Exec(statements string) error {
	place := Place(filepath.Join(s.Dir, "catalog.db"))
	db, err := sql.Open("sqlite", place.File)
	if place.OnServer() {
		db, err = postgres.Open(s.t.Context(), place.Server, s.Site.Tenant)
	}
	defer Must(db, err).Close()
	_, err = db.ExecContext(s.t.Context(), statements)
	return err
}

// Status returns the catalog's counts.
func (s *Station) Status() wire.Status { return Must(s.Catalog.Status(s.t.Context())) }

// Audit returns each event as "subtype outcome", and then its reason if it has one.
func (s *Station) Audit() (lines []string) {
	for text, err := range s.Catalog.Events(s.t.Context()) {
		var event audit.Event
		Must(0, json.Unmarshal(Must(text, err), &event))
		line := string(event.Subtype + " " + event.Outcome)
		if event.Reason != "" {
			line += " " + string(event.Reason)
		}
		lines = append(lines, line)
	}
	return lines
}

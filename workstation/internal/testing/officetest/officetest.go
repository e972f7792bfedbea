// Package officetest adds the gates and the privacy office to a test's station.
package officetest

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// A Clinic is a station with all that answers for its patients.
type Clinic struct {
	*Station
	*privacy.Office
	Keeper *gate.Keeper
	// Local is the Ring 1 store without the archive behind it.
	Local store.Store
	Admin policy.Actor

	t testing.TB
}

// Equip joins an office to a station. Ring 2 shares the station's folder.
func Equip(t testing.TB, s *Station, rules retention.Config, outside ...destinations.Config) *Clinic {
	local := Must(store.OpenFolder(s.Dir))
	ring2 := policy.Destination{Name: destinations.Ring2, Store: local, Keys: s.Roots}
	office := privacy.New(privacy.Config{
		Patients: s.Patients, Ring1: local, Retention: rules, Ledger: s.Ledger, DataDir: s.Dir, Log: s.Log,
		Places: append([]destinations.Place{destinations.PlaceOf(ring2, objectstore.Config{Folder: s.Dir})}, Must(destinations.Open(outside, objectstore.Config{Folder: s.Dir}))...),
		Signer: Must(audit.NewSigner(s.Site.Tenant, s.Index)),
	})
	Must(0, office.Warden.Start(t.Context()))
	s.Objects, s.Explain = office.Archive.Everywhere(), gate.Explain
	return &Clinic{
		Station: s, Office: office, Local: local, Admin: policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()}, t: t,
		Keeper: &gate.Keeper{
			Site: s.Site, Catalog: s.Catalog, Patients: s.Patients, Ring1: s.Objects, Rules: Must(gate.Config{}.Load()),
			Ring2: ring2, Editions: office.Editions, Destinations: office.Destinations, Announce: office.Notices.Flush, Log: s.Log,
		},
	}
}

// NewClinic returns an empty clinic whose archive is a folder, and whose captures are due for it at once.
func NewClinic(t testing.TB) *Clinic {
	return Equip(t, New(t), DueAtOnce(), destinations.Config{Name: "archive", Folder: t.TempDir()})
}

// DueAtOnce is the default rules, without the days on the workstation.
func DueAtOnce() retention.Config {
	rules := retention.Default()
	rules.LocalDays = 0
	return rules
}

// Slice returns one CT image of a synthetic patient.
func Slice(patient, instance int) []byte {
	return Must(synthetic.Encode(synthetic.CT.Image(patient, instance)))
}

// Scan takes in a slice, and returns its row once the gates have done all that they can.
func (c *Clinic) Scan(patient, instance int) catalog.Capture {
	id := c.Add(Slice(patient, instance)).ID
	c.Settle()
	return Must(c.Catalog.Capture(c.t.Context(), id))
}

// Settle does what the workstation's loops and workflows would, until nothing is pending.
func (c *Clinic) Settle() {
	ctx := c.t.Context()
	Must(c.Keeper.Resume(ctx))
	Must(0, c.Archive.Resume(ctx))
	for busy := true; busy; {
		series, places := Must(c.Catalog.PendingSeries(ctx, 100)), Must(c.Catalog.PendingDestinations(ctx))
		for _, id := range series {
			Must(c.Keeper.GateBatch(ctx, id))
		}
		for _, name := range places {
			Must(c.Archive.SendBatch(ctx, name))
		}
		busy = len(series)+len(places) > 0
	}
	Must(0, c.TellRing2(ctx))
	for Must(c.Labels.SendBatch(ctx)) {
		continue
	}
}

// Terms are those of an agreement that is in force.
func Terms(scopes ...rings.Code) wire.AgreementTerms {
	return wire.AgreementTerms{
		Recipient: "Example Storage", Region: "us-east-1", Reference: "A-1", Scopes: scopes,
		From: time.Now().Add(-48 * time.Hour), Until: time.Now().AddDate(20, 0, 0),
	}
}

// Agree registers an agreement that lets Ring 1 go to a destination.
func (c *Clinic) Agree(destination rings.Code) wire.Agreement {
	return Must(c.Destinations.Add(c.t.Context(), c.Admin, destination, Terms(policy.ScopeArchive)))
}

// Answer records a patient's word, and first publishes a text for it.
func (c *Clinic) Answer(patient rings.ID, answer wire.ConsentAnswer) wire.ConsentRecord {
	Must(c.Consent.Publish(c.t.Context(), c.Admin, answer.Type, wire.ConsentWording{Locale: "en", Body: "I agree to " + string(answer.Type)}))
	return Must(c.Consent.Record(c.t.Context(), c.Admin, patient, answer))
}

// Say records a patient's word as of now.
func (c *Clinic) Say(patient rings.ID, code, status rings.Code) wire.ConsentRecord {
	return c.Answer(patient, wire.ConsentAnswer{Type: code, Status: status})
}

// Has reports whether a store has an object.
func (c *Clinic) Has(in store.Store, ring rings.Ring, id rings.ID) bool {
	object, err := in.Open(c.t.Context(), c.Catalog.Ref(ring, id))
	if errors.Is(err, store.ErrNotFound) {
		return false
	}
	return Must(object, err).Close() == nil
}

// Read returns a capture's content from wherever it is.
func (c *Clinic) Read(capture catalog.Capture) ([]byte, error) {
	patient, err := c.Patients.Patient(c.t.Context(), capture.Patient)
	if err != nil {
		return nil, err
	}
	content, err := ring1.OpenWrapped(c.t.Context(), c.Objects, c.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(io.NewSectionReader(content, 0, content.Size()))
}

// Notice returns the latest that Ring 2 has been told of a subject.
func (c *Clinic) Notice(subject rings.ID) (latest ring2doc.Notice) {
	for id, err := range c.Local.List(c.t.Context(), c.Site.Tenant, rings.Features) {
		content := Must(ring2doc.Open(c.t.Context(), c.Local, c.Roots, c.Catalog.Ref(rings.Features, Must(id, err))))
		if notice, err := ring2doc.ParseNotice(content); err == nil && notice.Subject == subject && notice.Sequence > latest.Sequence {
			latest = notice
		}
	}
	return latest
}

// Package patients finds or makes the patient that a capture belongs to, and
// keeps that patient's identifiers sealed under the patient's own key.
package patients

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"sync"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

// A Patient is what is needed to open and de-identify one patient's captures.
type Patient struct {
	ID        rings.ID
	Key       rings.Key
	Pseudonym rings.ID
	// Provisional says that this may be the same person as another patient.
	Provisional bool
	// Survivor stands for the person: it is ID, unless this one has been merged.
	Survivor rings.ID
	Doubt    rings.Code
	Identity Identity
	// Revision counts the states that Identity has had.
	Revision int
}

// A Registry is safe for concurrent use.
type Registry struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Keys    *keystore.Store
	// Index keys the hashes that patients are found by.
	Index rings.Key

	// Two identities that could match share a lock. Others share their commits instead.
	matching [256]sync.Mutex
	revising [256]sync.Mutex
	moving   [256]sync.RWMutex
}

// sealedIdentity is the plaintext of the identity column. The pseudonym is in
// it, so the link from Ring 2 back to a patient goes when the key does.
type sealedIdentity struct {
	Version   int      `json:"version"`
	Pseudonym rings.ID `json:"pseudonym"`
	ID        string   `json:"id"`
	Issuer    string   `json:"issuer"`
	Name      string   `json:"name"`
	BirthDate string   `json:"birth_date"`
	Postcode  string   `json:"postcode,omitempty"`
	wire.PatientDetails
	// Changes counts the earlier revisions.
	Changes int `json:"changes,omitempty"`
}

// IsPHI implements [phi.Marker].
func (sealedIdentity) IsPHI() {}

const identityVersion = 1

// Patient returns a patient by id. An erased one is [catalog.ErrErased].
func (r *Registry) Patient(ctx context.Context, id rings.ID) (Patient, error) {
	row, err := r.living(ctx, id)
	if err != nil {
		return Patient{}, err
	}
	patient, err := r.Open(ctx, row)
	if errors.Is(err, keystore.ErrNoKey) {
		_, erasedSince := r.living(ctx, id)
		return Patient{}, cmp.Or(erasedSince, err)
	}
	return patient, err
}

func (r *Registry) living(ctx context.Context, id rings.ID) (catalog.Patient, error) {
	row, err := r.Catalog.Patient(ctx, id)
	if err == nil && row.Erased {
		err = catalog.ErrErased
	}
	return row, err
}

// Family returns every record of the person whom id belongs to, the survivor first.
func (r *Registry) Family(ctx context.Context, id rings.ID) ([]Patient, error) {
	rows, err := r.Catalog.Family(ctx, id)
	if err != nil {
		return nil, err
	}
	if rows[0].Erased {
		return nil, catalog.ErrErased
	}
	family, err := r.openAll(ctx, rows)
	if err == nil && (len(family) == 0 || family[0].ID != rows[0].ID) {
		return nil, keystore.ErrNoKey
	}
	return family, err
}

// Open unseals a row.
func (r *Registry) Open(ctx context.Context, row catalog.Patient) (Patient, error) {
	key, err := r.Keys.Key(ctx, row.ID)
	if err != nil {
		return Patient{}, err
	}
	plain, err := sealed.Decrypt(key, row.Identity, identityContext(row.ID))
	if err != nil {
		return Patient{}, err
	}
	var stored sealedIdentity
	if json.Unmarshal(plain, &stored) != nil || stored.Version != identityVersion {
		return Patient{}, sealed.ErrVersion
	}
	identity := IdentityOf(wire.PatientIdentity{ID: stored.ID, Issuer: stored.Issuer, Name: stored.Name, BirthDate: stored.BirthDate, Postcode: stored.Postcode})
	identity.Details = stored.PatientDetails
	return Patient{
		ID: row.ID, Key: key, Pseudonym: stored.Pseudonym, Provisional: row.Provisional, Survivor: row.Survivor, Doubt: row.Doubt,
		Identity: identity, Revision: stored.Changes + 1,
	}, nil
}

// IsUnreadable reports whether err says that a patient's key or identity is gone for good.
func IsUnreadable(err error) bool {
	return errors.Is(err, keystore.ErrNoKey) || errors.Is(err, sealed.ErrDamaged) || errors.Is(err, catalog.ErrErased)
}

// openAll passes over rows that no longer open: a lost key must not stop work on other patients.
func (r *Registry) openAll(ctx context.Context, rows []catalog.Patient) ([]Patient, error) {
	opened := make([]Patient, 0, len(rows))
	for _, row := range rows {
		patient, err := r.Open(ctx, row)
		if IsUnreadable(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		opened = append(opened, patient)
	}
	return opened, nil
}

func (p Patient) row() (catalog.Patient, error) {
	shown := p.Identity.Shown()
	plain, err := json.Marshal(sealedIdentity{identityVersion, p.Pseudonym, shown.ID, shown.Issuer, shown.Name, shown.BirthDate, shown.Postcode, p.Identity.Details, p.Revision - 1})
	return catalog.Patient{
		ID: p.ID, Provisional: p.Provisional, Doubt: p.Doubt, Identity: sealed.Encrypt(p.Key, plain, identityContext(p.ID)),
	}, err
}

func identityContext(patient rings.ID) string { return "identity " + patient.String() }

// Event returns the event for something that actor did about a patient.
func (r *Registry) Event(kind audit.Type, subtype rings.Code, actor policy.Actor, patient rings.ID) audit.Event {
	event := r.Site.Event(kind, subtype, actor, r.Catalog.Ref(rings.Local, patient))
	event.Patient = patient
	return event
}

// Moving is held around every write of a patient's data to a store. It returns its own end.
func (r *Registry) Moving(patient rings.ID) (done func()) {
	lock := &r.moving[stripe(patient)]
	lock.RLock()
	return lock.RUnlock
}

// AwaitMoves returns when the writes that were under way have ended, so that an erasure misses none.
func (r *Registry) AwaitMoves(patient rings.ID) {
	lock := &r.moving[stripe(patient)]
	lock.Lock()
	defer lock.Unlock()
}

func stripe(patient rings.ID) byte { return sha256.Sum256([]byte(patient.String()))[0] }

// ImageID names the Ring 2 document with a record's maps and image. It is the
// same on every attempt, and looks as random as any other id.
func (p Patient) ImageID(record rings.ID) rings.ID { return DeriveID(p.Key, "image", record.String()) }

// FindingsID names the Ring 2 document with a record's findings. It needs no key of theirs, so that an erasure finds it without.
func (r *Registry) FindingsID(patient rings.ID) rings.ID {
	return DeriveID(r.Index, "findings", patient.String())
}

// SeriesLookup is the keyed hash that the patient's series with this UID, or other name, is found by.
func (p Patient) SeriesLookup(name phi.Text) []byte {
	return p.Key.MAC([]byte("series"), []byte(name.Reveal()))
}

// A pseudonym is 10 random bytes and their keyed hash. It says nothing of the patient, but a workstation
// that has lost its catalog can tell its own subjects in Ring 2 from those of another.
func (r *Registry) pseudonymFrom(random rings.ID) rings.ID {
	start := random.String()[:20]
	id, _ := rings.ParseID(start + DeriveID(r.Index, "pseudonym of "+r.Site.Device.String(), start).String()[20:])
	return id
}

// HasMinted reports whether this workstation made a pseudonym. It does not know those of the first release.
func (r *Registry) HasMinted(pseudonym rings.ID) bool { return r.pseudonymFrom(pseudonym) == pseudonym }

// Pseudonyms returns those of every patient who can be read.
func (r *Registry) Pseudonyms(ctx context.Context) (map[rings.ID]bool, error) {
	all := map[rings.ID]bool{}
	for row, err := range r.Catalog.LivingPatients(ctx) {
		var patient Patient
		if err == nil {
			patient, err = r.Open(ctx, row)
		}
		if err == nil {
			all[patient.Pseudonym] = true
		} else if !IsUnreadable(err) {
			return nil, err
		}
	}
	return all, nil
}

// DeriveID returns an id that only the holder of key can tell from a random one.
func DeriveID(key rings.Key, purpose, name string) rings.ID {
	id, _ := rings.ParseID(hex.EncodeToString(key.MAC([]byte(purpose), []byte(name))[:16]))
	return id
}

// Shown returns a patient as the API shows one. The caller audits the read.
func (p Patient) Shown() wire.PatientRecord {
	record := wire.PatientRecord{ID: p.ID, Identity: p.Identity.Shown(), Provisional: p.Provisional, Doubt: p.Doubt}
	if p.Survivor != p.ID {
		record.MergedInto, record.Doubt = p.Survivor, ""
	}
	return record
}

// Package patients finds or makes the patient that a capture belongs to, and
// keeps that patient's identifiers sealed under the patient's own key.
package patients

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/keystore"
)

// An Identity is what a capture says of its patient. Any part may be empty.
type Identity struct{ ID, Issuer, Name, BirthDate, Study phi.Text }

// A Patient is what is needed to open and de-identify one patient's captures.
type Patient struct {
	ID        rings.ID
	Key       rings.Key
	Pseudonym rings.ID
	// Provisional says that this may be the same person as another patient.
	Provisional bool
}

// A Registry is safe for concurrent use.
type Registry struct {
	Catalog *catalog.Catalog
	Keys    *keystore.Store
	// Index keys the hashes that patients are found by.
	Index rings.Key

	matching sync.Mutex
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
}

// IsPHI implements [phi.Marker].
func (sealedIdentity) IsPHI() {}

const identityVersion = 1

// Match returns the patient with this identity, making one if there is none.
//
// A patient id with its issuer matches unless the name or the birth date says
// otherwise; then, or without a patient id, the patient is provisional.
func (r *Registry) Match(ctx context.Context, identity Identity) (Patient, error) {
	lookup := r.lookup(identity)
	r.matching.Lock()
	defer r.matching.Unlock()
	candidates, err := r.Catalog.PatientsByLookup(ctx, lookup)
	if err != nil {
		return Patient{}, err
	}
	for _, row := range candidates {
		patient, known, err := r.open(ctx, row)
		if errors.Is(err, keystore.ErrNoKey) || errors.Is(err, sealed.ErrDamaged) {
			continue // a lost key must not stop new captures
		}
		if err != nil {
			return Patient{}, err
		}
		if known.admits(identity) {
			return patient, nil
		}
	}
	return r.create(ctx, identity, lookup, len(candidates) > 0 || identity.ID.IsEmpty())
}

// Patient returns a patient by id.
func (r *Registry) Patient(ctx context.Context, id rings.ID) (Patient, error) {
	row, err := r.Catalog.Patient(ctx, id)
	if err != nil {
		return Patient{}, err
	}
	patient, _, err := r.open(ctx, row)
	return patient, err
}

func (r *Registry) lookup(identity Identity) []byte {
	switch {
	case !identity.ID.IsEmpty():
		return r.Index.MAC([]byte("patient id"), []byte(fold(identity.Issuer.Reveal())), []byte(fold(identity.ID.Reveal())))
	case !identity.Study.IsEmpty():
		// A study has one patient, whoever that is.
		return r.Index.MAC([]byte("study"), []byte(identity.Study.Reveal()))
	}
	return r.Index.MAC([]byte("no one"), []byte(rings.NewID().String()))
}

// admits reports whether other, which has the same lookup, can be the same person.
func (s sealedIdentity) admits(other Identity) bool {
	agree := func(a, b string) bool { return a == "" || b == "" || a == b }
	return agree(comparableName(s.Name), comparableName(other.Name.Reveal())) &&
		agree(lettersAndDigits(s.BirthDate), lettersAndDigits(other.BirthDate.Reveal()))
}

// comparableName is the first written form of a name, without case or punctuation.
func comparableName(name string) string {
	for form := range strings.SplitSeq(name, "=") {
		if letters := lettersAndDigits(form); letters != "" {
			return letters
		}
	}
	return ""
}

func lettersAndDigits(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, fold(text))
}

func fold(text string) string { return cases.Fold().String(norm.NFKC.String(strings.TrimSpace(text))) }

func (r *Registry) create(ctx context.Context, identity Identity, lookup []byte, provisional bool) (Patient, error) {
	patient := Patient{ID: rings.NewID(), Pseudonym: rings.NewID(), Provisional: provisional}
	plain, err := json.Marshal(sealedIdentity{
		Version: identityVersion, Pseudonym: patient.Pseudonym, ID: identity.ID.Reveal(), Issuer: identity.Issuer.Reveal(),
		Name: identity.Name.Reveal(), BirthDate: identity.BirthDate.Reveal(),
	})
	if err != nil {
		return Patient{}, err
	}
	// The key first: a crash may leave a key without a patient, but never the reverse.
	if patient.Key, err = r.Keys.Create(ctx, patient.ID); err != nil {
		return Patient{}, err
	}
	return patient, r.Catalog.AddPatient(ctx, catalog.Patient{
		ID: patient.ID, Lookup: lookup, Provisional: provisional,
		Identity: sealed.Encrypt(patient.Key, plain, identityContext(patient.ID)),
	})
}

func (r *Registry) open(ctx context.Context, row catalog.Patient) (Patient, sealedIdentity, error) {
	var identity sealedIdentity
	key, err := r.Keys.Key(ctx, row.ID)
	if err != nil {
		return Patient{}, identity, err
	}
	plain, err := sealed.Decrypt(key, row.Identity, identityContext(row.ID))
	if err != nil {
		return Patient{}, identity, err
	}
	if json.Unmarshal(plain, &identity) != nil || identity.Version != identityVersion {
		return Patient{}, identity, sealed.ErrVersion
	}
	return Patient{row.ID, key, identity.Pseudonym, row.Provisional}, identity, nil
}

func identityContext(patient rings.ID) string { return "identity " + patient.String() }

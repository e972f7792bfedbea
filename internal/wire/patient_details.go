package wire

import (
	"cmp"
	"fmt"
	"net/mail"
	"strings"
	"time"
	"unicode"

	"github.com/ringfence/ringfence/rings"
)

// An Identifier is a number that names one patient, and who gave it.
type Identifier struct {
	Scheme string `json:"scheme" pattern:"\\S" maxLength:"256" doc:"Such as nhs_number. A scanner's issuer is one too."`
	Value  string `json:"value" pattern:"\\S" maxLength:"256"`
}

// PatientDetails are what is known of a patient beside a [PatientIdentity].
type PatientDetails struct {
	Identifiers []Identifier `json:"identifiers,omitempty" maxItems:"20" doc:"Each finds the patient as their id does."`
	Sex         rings.Code   `json:"sex_at_birth,omitempty" enum:"female,male,other,unknown"`
	Gender      string       `json:"gender_identity,omitempty" maxLength:"100"`
	Email       string       `json:"email,omitempty" maxLength:"254"`
	Phone       string       `json:"phone,omitempty" maxLength:"50"`
}

// IsPHI implements phi.Marker.
func (PatientDetails) IsPHI() {}

// PatientParts are a name, a birth date and a postcode as clinical products write them.
type PatientParts struct {
	GivenName  string `json:"given_name,omitempty" maxLength:"120"`
	FamilyName string `json:"family_name,omitempty" maxLength:"120"`
	DOB        string `json:"dob,omitempty" format:"date"`
	PostalCode string `json:"postal_code,omitempty" maxLength:"256"`
}

// IsPHI implements phi.Marker.
func (PatientParts) IsPHI() {}

// Parts returns them.
func (p PatientIdentity) Parts() PatientParts {
	name, _, _ := strings.Cut(p.Name, "=")
	family, given, ordered := strings.Cut(strings.ReplaceAll(name, ",", "^"), "^")
	if words := strings.Fields(name); !ordered && len(words) > 1 {
		family, given = words[len(words)-1], strings.Join(words[:len(words)-1], " ")
	}
	givens := strings.Split(given, "^")
	given = strings.Join(givens[:min(2, len(givens))], " ") // the rest are titles
	return PatientParts{strings.TrimSpace(given), strings.TrimSpace(family), p.BirthDate, p.Postcode}
}

// PatientFields are all that can be said of a patient, in either spelling.
type PatientFields struct {
	PatientIdentity
	PatientParts
	PatientDetails
}

// IsPHI implements phi.Marker.
func (PatientFields) IsPHI() {}

// Identity joins the two spellings, or says what is wrong. Without an id, the first identifier is the id.
func (f PatientFields) Identity(isSearch bool) (PatientIdentity, error) {
	var wrong Violations
	identity, hasParts := f.PatientIdentity, f.GivenName+f.FamilyName != ""
	wrong.Unless(!hasParts || f.Name == "", "name", "cannot be given with given_name or family_name")
	wrong.Unless(!strings.ContainsAny(f.GivenName+f.FamilyName, "^="), "family_name", "and given_name cannot have ^ or =")
	wrong.Unless(f.DOB == "" || f.BirthDate == "", "dob", "cannot be given with birth_date")
	wrong.Unless(f.PostalCode == "" || f.Postcode == "", "postal_code", "cannot be given with postcode")
	if f.Email != "" {
		address, err := mail.ParseAddress(f.Email)
		wrong.Unless(err == nil && address.Address == f.Email, "email", "is no email address")
	}
	wrong.Unless(f.Phone == "" || strings.ContainsFunc(f.Phone, unicode.IsDigit), "phone", "has no digits")
	for i, other := range f.Identifiers {
		wrong.Unless(!strings.ContainsFunc(other.Scheme+other.Value, unicode.IsControl), fmt.Sprintf("identifiers[%d]", i), "must be one line")
	}
	if hasParts {
		identity.Name = strings.TrimSpace(f.FamilyName) + "^" + strings.TrimSpace(f.GivenName)
	}
	if strings.TrimSpace(f.ID) == "" && len(f.Identifiers) > 0 {
		identity.ID, identity.Issuer = f.Identifiers[0].Value, f.Identifiers[0].Scheme
	}
	identity.BirthDate, identity.Postcode = cmp.Or(f.BirthDate, f.DOB), cmp.Or(f.Postcode, f.PostalCode)
	return identity, cmp.Or(wrong.Err(), identity.Check(isSearch))
}

// An EarlierIdentity is what a patient's record said, until someone changed it.
type EarlierIdentity struct {
	Revision int             `json:"revision"`
	Identity PatientIdentity `json:"identity"`
	PatientDetails
	Replaced   time.Time `json:"replaced_at"`
	ReplacedBy Author    `json:"actor_snapshot"`
}

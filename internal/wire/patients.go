package wire

import (
	"strings"
	"time"
	"unicode"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// ErrIdentity reports a [PatientIdentity] that cannot be stored.
var ErrIdentity = fault.New("bad_identity", "the patient needs an id or a name, each part is one line of at most 256 bytes, and a birth date is in the past",
	"write the birth date as YYYY-MM-DD")

// A PatientIdentity is who a patient is. A search may give any part of one.
type PatientIdentity struct {
	ID        string `json:"id,omitempty" doc:"The id that the clinic's scanners use."`
	Issuer    string `json:"issuer,omitempty" doc:"Who gave the id, as the scanners write it."`
	Name      string `json:"name,omitempty" doc:"FAMILY^GIVEN, \"Family, Given\" or \"Given Family\"."`
	BirthDate string `json:"birth_date,omitempty" doc:"YYYY-MM-DD."`
	Postcode  string `json:"postcode,omitempty"`
}

// IsPHI implements phi.Marker.
func (PatientIdentity) IsPHI() {}

// Check returns [ErrIdentity] or nil. A search needs no id or name.
func (p PatientIdentity) Check(isSearch bool) error {
	for _, part := range []string{p.ID, p.Issuer, p.Name, p.Postcode} {
		if len(part) > maxIdentifierBytes || strings.ContainsFunc(part, unicode.IsControl) {
			return ErrIdentity
		}
	}
	born, err := time.Parse("20060102", strings.ReplaceAll(p.BirthDate, "-", ""))
	named := strings.TrimSpace(p.ID) != "" || strings.ContainsFunc(p.Name, unicode.IsLetter)
	if !named && !isSearch || p.BirthDate != "" && (err != nil || born.After(time.Now().AddDate(0, 0, 1))) {
		return ErrIdentity
	}
	return nil
}

// A PatientRecord is one record of a person.
type PatientRecord struct {
	ID          rings.ID        `json:"id"`
	Identity    PatientIdentity `json:"identity"`
	Provisional bool            `json:"provisional,omitempty" doc:"It may be the same person as another."`
	Doubt       rings.Code      `json:"doubt,omitempty" enum:"id_conflict,similar_patient,no_identifier" doc:"Why it waits for review."`
	MergedInto  rings.ID        `json:"merged_into,omitzero" required:"false"`
}

// A Registration is what matching made of an identity.
type Registration struct {
	Patient rings.ID   `json:"patient"`
	Outcome rings.Code `json:"outcome" enum:"matched_existing,created,provisional_pending_review"`
}

// A Person is a patient, with every record that has been merged into them.
type Person struct {
	PatientRecord
	PatientParts
	PatientDetails
	Revision    int             `json:"revision" doc:"Of the identifiers and details."`
	Merged      []PatientRecord `json:"merged"`
	Captures    []Capture       `json:"captures"`
	Consents    []ConsentState  `json:"consents"`
	Delegations []Delegation    `json:"delegations"`
	Holds       []rings.ID      `json:"holds" doc:"The legal holds in force."`
}

// A MergeCandidate is someone whom a provisional patient may be.
type MergeCandidate struct {
	PatientRecord
	Agrees []rings.Code `json:"agrees" doc:"Which of id, name, birth_date and postcode are the same."`
}

// A MergeReview is one entry of the review queue.
type MergeReview struct {
	PatientRecord
	Candidates []MergeCandidate `json:"candidates"`
}

// A Merge names the patient who absorbs another.
type Merge struct {
	Into rings.ID `json:"into"`
}

// An ImportReport says what an import did, or would do. If it has errors, nothing was stored.
type ImportReport struct {
	DryRun bool `json:"dry_run"`
	Rows   int  `json:"rows"`
	// Outcomes counts the rows by what became of them.
	Outcomes map[rings.Code]int `json:"outcomes"`
	Errors   []RowError         `json:"errors" doc:"The first 1,000."`
	Ignored  []int              `json:"ignored_columns" doc:"The columns that were not read, counted from 1."`
}

// A RowError says what is wrong with one row, without repeating it.
type RowError struct {
	Line   int    `json:"line"`
	Column string `json:"column,omitempty"`
	Reason
}

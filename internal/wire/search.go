package wire

import "github.com/ringfence/ringfence/rings"

// What a search is sorted by.
const (
	SortName      rings.Code = "name"
	SortPatientID rings.Code = "patient_id"
	SortBorn      rings.Code = "born"
	SortArrived   rings.Code = "arrived"
	SortDate      rings.Code = "date"
)

// A PatientQuery asks for one page of the patients who match what was typed.
type PatientQuery struct {
	Text     string     `json:"text" maxLength:"200" doc:"Words that must all match: part of a name, an id or an accession number, a date, or a range such as 2025-03-01..2025-03-31."`
	Sort     rings.Code `json:"sort,omitempty" enum:"name,patient_id,born" doc:"By name unless it is given."`
	Reversed bool       `json:"reversed,omitempty"`
	Cursor   string     `json:"cursor,omitempty" maxLength:"64"`
	Limit    int        `json:"limit,omitempty" minimum:"1" maximum:"1000" default:"50"`
}

// IsPHI implements phi.Marker.
func (PatientQuery) IsPHI() {}

// IsPHI implements phi.Marker.
func (WorklistQuery) IsPHI() {}

// A PatientList is one page of patients. A record that has been merged is found as the patient that it went into.
type PatientList struct {
	Items      []PatientRecord `json:"items"`
	NextCursor string          `json:"next_cursor,omitempty"`
}

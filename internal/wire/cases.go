package wire

import (
	"encoding/json"
	"time"

	"github.com/ringfence/ringfence/rings"
)

// The states of a case.
const (
	CaseOpen          rings.Code = "open"
	AwaitingHistology rings.Code = "awaiting_histology"
	CaseCompleted     rings.Code = "completed"
)

// Where a diagnosis comes from.
const (
	FromModel     rings.Code = "ai"
	FromClinician rings.Code = "human_clinician"
	FromHistology rings.Code = "histopathology"
)

// An Author is whoever made a write, as they were then.
type Author struct {
	Account            rings.ID `json:"account_id"`
	Client             rings.ID `json:"api_client_id,omitzero" required:"false"`
	ExternalUserID     string   `json:"external_user_id,omitempty"`
	Name               string   `json:"display_name"`
	Role               string   `json:"role"`
	ProfessionalID     string   `json:"professional_id,omitempty"`
	ProfessionalIDType string   `json:"professional_id_type,omitempty"`
}

// An Entry heads each part of a patient's clinical record.
type Entry struct {
	ID        rings.ID  `json:"id"`
	Revision  int       `json:"revision" doc:"It counts from 1. A change has to name it."`
	Patient   rings.ID  `json:"patient_id,omitzero" required:"false"`
	Product   rings.ID  `json:"product_id,omitzero" required:"false"`
	Case      rings.ID  `json:"case_id,omitzero" required:"false"`
	Created   time.Time `json:"created_at"`
	Updated   time.Time `json:"updated_at"`
	CreatedBy Author    `json:"created_by_actor"`
	Author    Author    `json:"actor_snapshot" doc:"Who wrote this revision."`
}

// IsPHI implements phi.Marker.
func (Entry) IsPHI() {}

// A Seen names the revision that a change was made against.
type Seen struct {
	Revision int `json:"revision" minimum:"0" doc:"The revision that was read. If there is a later one, nothing is changed."`
}

// CaseFields are what can be changed of a case.
type CaseFields struct {
	Status  rings.Code      `json:"status,omitempty" enum:"open,awaiting_histology,completed"`
	Opened  time.Time       `json:"opened_at,omitzero" required:"false"`
	Context json.RawMessage `json:"clinical_context_json,omitempty" doc:"An object that fits the product's schema."`
}

// IsPHI implements phi.Marker.
func (CaseFields) IsPHI() {}

// A CaseOrder opens a case.
type CaseOrder struct {
	Patient   rings.ID `json:"patient_id"`
	Product   rings.ID `json:"product_id,omitzero" required:"false" doc:"A product's own client leaves it out."`
	Reference string   `json:"external_reference" pattern:"\\S" maxLength:"128" doc:"The product's own id for the case. Letter case and outer spaces do not count."`
	CaseFields
	Consents []ConsentAnswer `json:"consents,omitempty" maxItems:"16" doc:"Answers that are recorded as the case is opened."`
}

// A SignOut is a clinician's word that a case is done.
type SignOut struct {
	Time   time.Time `json:"signed_out_at"`
	Author Author    `json:"actor_snapshot"`
}

// CaseFacts are the fields of a case, and what never changes of it.
type CaseFacts struct {
	Reference string `json:"external_reference"`
	CaseFields
	Consents []rings.ID `json:"consent_record_ids,omitempty" doc:"The grants that it was opened on."`
	SignOut  *SignOut   `json:"sign_out,omitempty"`
}

// A CaseSummary is a case without its parts.
type CaseSummary struct {
	Entry
	CaseFacts
	NewHistology bool `json:"new_histology,omitempty" doc:"A report has come or changed since the case was last completed."`
}

// A ListedCase is a row of a list of cases.
type ListedCase struct {
	CaseSummary
	PatientRecord *PatientRecord `json:"patient,omitempty" doc:"For a caller who may read patients."`
}

// A Case is one assessment, whole. A client gets only the parts that its scopes cover.
type Case struct {
	CaseSummary
	Changes     int          `json:"changes" doc:"It counts the revisions of all its parts. Signing out has to name it."`
	Findings    []Finding    `json:"findings"`
	Histology   []Histology  `json:"histology_reports"`
	Medications []Medication `json:"medications"`
}

// A SignOutOrder names the state of the case that the clinician has read.
type SignOutOrder struct {
	Changes int `json:"changes" minimum:"1"`
}

// A Lesion is what a clinician has measured of one.
type Lesion struct {
	LongAxis     float64 `json:"diameter_mm_long_axis,omitempty" exclusiveMinimum:"0" maximum:"1000"`
	ShortAxis    float64 `json:"diameter_mm_short_axis,omitempty" exclusiveMinimum:"0" maximum:"1000"`
	Elevation    string  `json:"elevation,omitempty" maxLength:"100"`
	Pigmentation string  `json:"pigmentation,omitempty" maxLength:"100"`
}

// FindingFields are what is said of a finding.
type FindingFields struct {
	Type        string     `json:"finding_type,omitempty" maxLength:"48" doc:"lesion, rash, patch, blemish, other, or a word of the product's own. It is needed."`
	SiteSystem  string     `json:"body_site_system,omitempty" maxLength:"200" doc:"Needed only if two vocabularies have the code."`
	SiteCode    string     `json:"body_site_code,omitempty" maxLength:"100"`
	SiteDisplay string     `json:"body_site_display,omitempty" maxLength:"500" doc:"It is taken from the vocabulary."`
	SiteText    string     `json:"body_site_free_text,omitempty" maxLength:"500"`
	MapX        *float64   `json:"body_map_x,omitempty" minimum:"0" maximum:"1" doc:"From the left of the map, as it is looked at."`
	MapY        *float64   `json:"body_map_y,omitempty" minimum:"0" maximum:"1" doc:"From the top of the map."`
	MapSide     rings.Code `json:"body_map_orientation,omitempty" enum:"front,back"`
	Parent      rings.ID   `json:"parent_finding_id,omitzero" required:"false" doc:"The same patient's earlier finding that this one follows."`
	Notes       string     `json:"clinical_notes,omitempty" maxLength:"10000"`
	Lesion      *Lesion    `json:"lesion_extension,omitempty"`
	InError     bool       `json:"entered_in_error,omitempty"`
}

// IsPHI implements phi.Marker.
func (FindingFields) IsPHI() {}

// A Finding is one lesion, rash or other mark, with its photos and what has been made of it.
type Finding struct {
	Entry
	FindingFields
	Images    []Attachment `json:"images"`
	Diagnoses []Diagnosis  `json:"diagnoses" doc:"A report that is bound to the finding gives one, with the report's id."`
}

// A LineageOrder says which earlier finding one follows.
type LineageOrder struct {
	Parent rings.ID `json:"parent_finding_id"`
}

// A BoundingBox places a finding in an image. Without corners, the finding is the whole image's subject.
type BoundingBox struct {
	X1          *float64   `json:"bbox_x1,omitempty"`
	Y1          *float64   `json:"bbox_y1,omitempty"`
	X2          *float64   `json:"bbox_x2,omitempty"`
	Y2          *float64   `json:"bbox_y2,omitempty"`
	Coordinates rings.Code `json:"bbox_coord_system,omitempty" enum:"normalized,pixel" doc:"Normalized, from 0 to 1 in the upright image, if absent. It is stored so."`
	Width       int        `json:"bbox_image_width_px,omitempty" minimum:"1" maximum:"1000000" doc:"Of the copy that pixels were counted in, if that is not the image itself."`
	Height      int        `json:"bbox_image_height_px,omitempty" minimum:"1" maximum:"1000000"`
	Source      rings.Code `json:"bbox_source,omitempty" enum:"ai_detection,human_annotation"`
	Confidence  *float64   `json:"bbox_confidence,omitempty" minimum:"0" maximum:"1"`
	Primary     bool       `json:"is_primary,omitempty"`
}

// AttachmentFacts tie an image to a finding.
type AttachmentFacts struct {
	Finding rings.ID `json:"finding_id"`
	Image   rings.ID `json:"image_id"`
	BoundingBox
	Detached bool `json:"detached,omitempty"`
}

// An Attachment is an image of a finding.
type Attachment struct {
	Entry
	AttachmentFacts
	Capture rings.ID   `json:"capture_id,omitzero" required:"false"`
	Study   rings.ID   `json:"study_id,omitzero" required:"false"`
	Taken   time.Time  `json:"captured_at,omitzero" required:"false"`
	Gone    rings.Code `json:"unavailable,omitempty" enum:"destroyed,other_patient" doc:"Why the image is no longer the finding's."`
}

// A Coding is a term of a vocabulary.
type Coding struct {
	System  string `json:"code_system,omitempty" maxLength:"200"`
	Code    string `json:"code_value,omitempty" maxLength:"100"`
	Display string `json:"code_display,omitempty" maxLength:"500" doc:"It is taken from the vocabulary."`
}

// A Conclusion is a code, words, or both.
type Conclusion struct {
	Coding
	Text     string  `json:"free_text,omitempty" maxLength:"2000"`
	Original *Coding `json:"original,omitempty" doc:"The label as it came, if the product's mappings gave the code. It cannot be set."`
}

// IsPHI implements phi.Marker.
func (Conclusion) IsPHI() {}

// DiagnosisFields are one opinion on a finding.
type DiagnosisFields struct {
	Source rings.Code `json:"source,omitempty" enum:"ai,human_clinician,histopathology" doc:"It is needed."`
	Conclusion
	Confidence *float64  `json:"confidence,omitempty" minimum:"0" maximum:"1"`
	Diagnosed  time.Time `json:"diagnosed_at,omitzero" required:"false"`
	Notes      string    `json:"notes,omitempty" maxLength:"10000"`
	InError    bool      `json:"entered_in_error,omitempty"`
}

// DiagnosisFacts are its fields, and the finding that it is of.
type DiagnosisFacts struct {
	Finding rings.ID `json:"finding_id"`
	DiagnosisFields
}

// A Diagnosis stands beside the finding's others, and replaces none.
type Diagnosis struct {
	Entry
	DiagnosisFacts
	Report rings.ID `json:"histology_report_id,omitzero" required:"false"`
}

// MedicationFields are what is said of a medication.
type MedicationFields struct {
	Type         rings.Code `json:"statement_type,omitempty" enum:"prescribed,reported,administered" doc:"It is needed."`
	Finding      rings.ID   `json:"finding_id,omitzero" required:"false"`
	System       string     `json:"medication_code_system,omitempty" maxLength:"200"`
	Code         string     `json:"medication_code_value,omitempty" maxLength:"100"`
	Display      string     `json:"medication_code_display,omitempty" maxLength:"500" doc:"It is taken from the vocabulary."`
	Text         string     `json:"medication_free_text,omitempty" maxLength:"500"`
	Dosage       string     `json:"dosage_text,omitempty" maxLength:"500"`
	DoseAmount   float64    `json:"dose_amount,omitempty" exclusiveMinimum:"0"`
	DoseUnit     string     `json:"dose_unit,omitempty" maxLength:"50"`
	Route        string     `json:"route,omitempty" maxLength:"100"`
	Frequency    string     `json:"frequency,omitempty" maxLength:"100"`
	DurationDays int        `json:"duration_days,omitempty" minimum:"1" maximum:"36525"`
	AsNeeded     bool       `json:"as_needed,omitempty"`
	Start        string     `json:"start_date,omitempty" format:"date"`
	End          string     `json:"end_date,omitempty" format:"date"`
	Status       rings.Code `json:"status,omitempty" enum:"active,completed,on_hold,stopped,cancelled,entered_in_error"`
	Reason       string     `json:"reason_free_text,omitempty" maxLength:"2000"`
	Diagnosis    rings.ID   `json:"reason_diagnosis_id,omitzero" required:"false"`
	Notes        string     `json:"notes,omitempty" maxLength:"10000"`
}

// IsPHI implements phi.Marker.
func (MedicationFields) IsPHI() {}

// A Medication is prescribed, reported or given in a case. Its prescriber is who created it.
type Medication struct {
	Entry
	MedicationFields
}

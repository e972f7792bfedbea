package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// A StudySummary is what a study's first capture said of it, in DICOM's own spelling.
type StudySummary struct {
	UID         string   `json:"uid,omitempty"`
	Date        string   `json:"date,omitempty" doc:"YYYYMMDD."`
	Time        string   `json:"time,omitempty"`
	Accession   string   `json:"accession,omitempty"`
	StudyID     string   `json:"study_id,omitempty"`
	Description string   `json:"description,omitempty"`
	Referrer    string   `json:"referrer,omitempty"`
	Sex         string   `json:"sex,omitempty"`
	Modalities  []string `json:"modalities" doc:"For what is not DICOM: photo, readings, events or file."`
}

// IsPHI implements phi.Marker.
func (StudySummary) IsPHI() {}

// A WorklistQuery chooses studies. Its zero value is all that the caller may see.
type WorklistQuery struct {
	Patient  rings.ID   `json:"patient,omitzero" required:"false"`
	Review   rings.Code `json:"review,omitempty" enum:"unreviewed,reviewed,flagged,needs_attending"`
	Modality string     `json:"modality,omitempty" maxLength:"16"`
	Held     bool       `json:"held,omitempty" doc:"Only studies with something that waits for a reviewer."`
	Text     string     `json:"text,omitempty" maxLength:"200" doc:"Words that must all match: part of a name, an id or an accession number, a date, or a range such as 2025-03-01..2025-03-31."`
	Sort     rings.Code `json:"sort,omitempty" enum:"arrived,date,name" doc:"By arrival unless it is given. The newest come first, and names from A."`
	Reversed bool       `json:"reversed,omitempty"`
	Cursor   string     `json:"cursor,omitempty" maxLength:"64"`
	Limit    int        `json:"limit,omitempty" minimum:"1" maximum:"1000" default:"50"`
}

// A WorklistItem is one study in a list.
type WorklistItem struct {
	ID      rings.ID      `json:"id"`
	Patient PatientRecord `json:"patient"`
	StudySummary
	Arrived time.Time          `json:"arrived"`
	Review  rings.Code         `json:"review"`
	States  map[rings.Code]int `json:"states" doc:"Its captures, counted by state."`
}

// A Worklist is one page of studies.
type Worklist struct {
	Items      []WorklistItem `json:"items"`
	NextCursor string         `json:"next_cursor,omitempty"`
}

// A SeriesSummary is what a capture says of its series.
type SeriesSummary struct {
	UID         string `json:"uid,omitempty"`
	Modality    string `json:"modality"`
	Number      int    `json:"number,omitempty"`
	Description string `json:"description,omitempty"`
}

// IsPHI implements phi.Marker.
func (SeriesSummary) IsPHI() {}

// An InstanceSummary is what a capture says of itself.
type InstanceSummary struct {
	Size     int64  `json:"size"`
	UID      string `json:"uid,omitempty" doc:"Absent if it is not DICOM."`
	Class    string `json:"class,omitempty"`
	Syntax   string `json:"transfer_syntax,omitempty"`
	Number   int    `json:"number,omitempty"`
	Rows     int    `json:"rows,omitempty"`
	Columns  int    `json:"columns,omitempty"`
	Frames   int    `json:"frames,omitempty" doc:"Absent if it has no image."`
	Bits     int    `json:"bits,omitempty"`
	Filetype string `json:"filetype" doc:"dcm, jpg, png, wav or bin."`
}

// IsPHI implements phi.Marker.
func (InstanceSummary) IsPHI() {}

// A StudyInstance is one capture of a series.
type StudyInstance struct {
	Capture
	InstanceSummary
	ImageHeld *Reason `json:"image_held,omitempty"`
}

// A Series has its instances in the order in which they are viewed.
type Series struct {
	ID rings.ID `json:"id"`
	SeriesSummary
	Instances []StudyInstance `json:"instances"`
}

// A Study is the unit that is audited, shared and declared on.
type Study struct {
	WorklistItem
	Series []Series `json:"series"`
}

// The types of [Declaration].
const (
	DeclaredReview      rings.Code = "review_state_change"
	DeclaredAnnotation  rings.Code = "annotation_persisted"
	DeclaredMeasurement rings.Code = "measurement_recorded"
	DeclaredShare       rings.Code = "share_requested"
	DeclaredOptOut      rings.Code = "dx_mode_opt_out"
)

// A Mark is a shape on one frame, in pixels from its top left corner. It is stored apart from the image.
type Mark struct {
	ID      rings.ID     `json:"id" doc:"Record it again to change it."`
	Capture rings.ID     `json:"capture"`
	Frame   int          `json:"frame,omitempty" minimum:"0"`
	Shape   rings.Code   `json:"shape" enum:"line,arrow,box,ellipse,angle,text"`
	Points  [][2]float64 `json:"points" minItems:"1" maxItems:"3"`
	Text    string       `json:"text,omitempty" maxLength:"2000"`
	Deleted bool         `json:"deleted,omitempty"`
	Value   float64      `json:"value,omitempty" doc:"For a measurement."`
	Unit    rings.Code   `json:"unit,omitempty" enum:"mm,mm2,px,px2,degrees" doc:"px says that the image is not calibrated."`

	AtDetector bool        `json:"at_detector,omitempty" doc:"The millimetres are the detector's, where anatomy is magnified."`
	Statistics *Statistics `json:"statistics,omitempty" doc:"Of the values within an area."`
}

// Statistics sum up the pixels within a mark.
type Statistics struct {
	Pixels    int     `json:"pixels" minimum:"1"`
	Mean      float64 `json:"mean"`
	Deviation float64 `json:"deviation" minimum:"0"`
	Least     float64 `json:"least"`
	Most      float64 `json:"most"`
	Unit      string  `json:"unit,omitempty" maxLength:"16"`
}

// IsPHI implements phi.Marker.
func (Mark) IsPHI() {}

// ShareTerms say how long a link works, and for whom.
type ShareTerms struct {
	Hours     int      `json:"hours" minimum:"1" maximum:"720"`
	Recipient rings.ID `json:"recipient,omitzero" required:"false" doc:"Without one, the first clinician to open the link."`
}

// A Declaration is something that a clinician chooses to put on record. It has the one field that its type needs.
type Declaration struct {
	EventID rings.ID    `json:"event_id" doc:"32 random hex digits. The same id again changes nothing."`
	Type    rings.Code  `json:"type" enum:"review_state_change,annotation_persisted,measurement_recorded,share_requested,dx_mode_opt_out"`
	Review  rings.Code  `json:"review,omitempty" enum:"unreviewed,reviewed,flagged,needs_attending"`
	Mark    *Mark       `json:"mark,omitempty"`
	Share   *ShareTerms `json:"share,omitempty"`
	OptOut  rings.Code  `json:"opt_out,omitempty" enum:"teaching,consultation,quality_review,display_not_diagnostic" doc:"Why the study is not viewed for diagnosis."`
}

// A Declared is a stored [Declaration].
type Declared struct {
	Declaration
	Time   time.Time `json:"time"`
	Author rings.ID  `json:"author"`
	Link   string    `json:"link,omitempty" doc:"For a share, to its author alone: a path on this workstation."`
}

// A Share is a link that has been made. Its id is its declaration's.
type Share struct {
	ID        rings.ID  `json:"id"`
	Study     rings.ID  `json:"study"`
	Sharer    rings.ID  `json:"sharer"`
	Recipient rings.ID  `json:"recipient,omitzero" required:"false"`
	Expires   time.Time `json:"expires"`
	InForce   bool      `json:"in_force"`
}

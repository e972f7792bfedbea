package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// A FeedEvent says that something has happened. It holds references and a fixed text, so it may go anywhere.
type FeedEvent struct {
	ID           rings.ID  `json:"event_id" doc:"It may come more than once."`
	Type         string    `json:"type"`
	Text         string    `json:"text" doc:"The same for every event of the type, and fit for a notification."`
	Time         time.Time `json:"timestamp"`
	Tenant       rings.ID  `json:"tenant"`
	ResourceType string    `json:"resource_type" enum:"patient,capture,study,release,case,finding,diagnosis,medication,histology,image"`
	Resource     rings.ID  `json:"resource_id"`
	Product      rings.ID  `json:"product_id,omitzero" required:"false"`
	Correlation  rings.ID  `json:"correlation_id,omitzero" required:"false"`
}

// A Feed is one page of events, the oldest first.
type Feed struct {
	Items      []FeedEvent `json:"items"`
	NextCursor string      `json:"next_cursor" doc:"Ask with it again, also after an empty page."`
}

// A WebhookOrder asks for events to be posted to an address.
type WebhookOrder struct {
	URL     string   `json:"url" maxLength:"2000"`
	Types   []string `json:"types,omitempty" maxItems:"50" doc:"Without any, every type."`
	Product rings.ID `json:"product_id,omitzero" required:"false" doc:"With one, it gets that product's events and those about patients, and case.updated is about a case."`
}

// A Webhook is a subscription.
type Webhook struct {
	ID rings.ID `json:"id"`
	WebhookOrder
	Waiting int    `json:"waiting"`
	Dead    int    `json:"dead_letters"`
	Secret  string `json:"secret,omitempty" doc:"Shown once."`
}

// A DeadLetter is an event that a webhook did not take.
type DeadLetter struct {
	ID       rings.ID   `json:"id"`
	Event    FeedEvent  `json:"event"`
	Attempts int        `json:"attempts"`
	Failure  rings.Code `json:"failure" enum:"refused,unavailable,unreachable,private_address"`
	Status   int        `json:"status,omitempty" doc:"The last HTTP status."`
}

// An UploadOrder says what is about to be sent.
type UploadOrder struct {
	Kind    rings.Code `json:"kind,omitempty" enum:"photo,readings,image" doc:"Without one it is DICOM, which names its own patient. An image is a photo or DICOM, and is refused if it is neither, or names another patient."`
	Patient rings.ID   `json:"patient,omitzero" required:"false" doc:"An image needs one. Without one, a photo or readings are held until a patient is assigned."`
	Optics
}

// KindImage is the kind of an upload whose content says whether it is a photo or DICOM. No capture has it.
const KindImage rings.Code = "image"

// Why an upload of that kind is refused.
const (
	CodeNoImage      rings.Code = "not_an_image"
	CodeOtherPatient rings.Code = "other_patient"
	CodeOtherID      rings.Code = "other_patient_id"
)

// An UploadStatus says how far an upload has come.
type UploadStatus struct {
	ResourceType    string       `json:"resource_type" enum:"upload,image,histology"`
	ID              rings.ID     `json:"resource_id"`
	Status          rings.Code   `json:"status" enum:"pending,processing,processed,held,quarantined,failed,cancelled"`
	Stage           rings.Code   `json:"stage"`
	StagesCompleted []rings.Code `json:"stages_completed"`
	StagesRemaining []rings.Code `json:"stages_remaining"`
	Progress        int          `json:"progress_percent"`
	Updated         time.Time    `json:"updated_at"`
	NextPollMillis  int          `json:"next_poll_after_ms,omitempty"`
	Terminal        bool         `json:"terminal"`
	Error           *Reason      `json:"error,omitempty"`
	Capture         rings.ID     `json:"capture,omitzero" required:"false"`
	Duplicate       bool         `json:"duplicate,omitempty" doc:"The same file was stored already. Only the answer to the PUT says so."`
	ContentPath     string       `json:"content_path,omitempty" doc:"Where to PUT the file, within a day."`
	Correlation     rings.ID     `json:"correlation_id"`
}

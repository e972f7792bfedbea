package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// An ImageOrder says that a photo is about to be sent.
type ImageOrder struct {
	Patient rings.ID `json:"patient_id,omitzero" required:"false" doc:"Give this or case_id."`
	Case    rings.ID `json:"case_id,omitzero" required:"false"`
	Product rings.ID `json:"product_id,omitzero" required:"false" doc:"Only with patient_id, from a caller who belongs to no product."`
	Optics
	Type   string    `json:"mime_type,omitempty" enum:"image/jpeg,image/png,image/heic"`
	SHA256 string    `json:"content_hash_sha256,omitempty" pattern:"^[0-9a-fA-F]{64}$" doc:"Other content is refused."`
	Taken  time.Time `json:"captured_at,omitzero" required:"false"`
}

// ImageFacts are what is known of a photo.
type ImageFacts struct {
	Optics
	Type   string            `json:"mime_type,omitempty"`
	SHA256 string            `json:"content_hash_sha256,omitempty"`
	Taken  time.Time         `json:"captured_at"`
	Width  int               `json:"width_px,omitempty"`
	Height int               `json:"height_px,omitempty"`
	EXIF   map[string]string `json:"exif_retained_json,omitempty"`
}

// A RecordImage is a photo that came through a product. Its uploader is who created it.
type RecordImage struct {
	Entry
	ImageFacts
	Status      rings.Code        `json:"ingestion_status" enum:"pending,processing,processed,held,quarantined,failed,cancelled" doc:"One that is held can be seen and attached; only its way to Ring 2 waits for a reviewer."`
	Error       rings.Code        `json:"ingestion_error_code,omitempty"`
	ContentURL  string            `json:"content_url,omitempty"`
	Derivatives map[string]string `json:"derivative_urls,omitempty" doc:"Smaller JPEG files without EXIF, by name."`
}

// An ImageStart says where a photo goes. Its addresses are paths, which need the same token.
type ImageStart struct {
	ID        rings.ID `json:"image_id"`
	UploadURL string   `json:"upload_url" doc:"PUT the file there, within a day."`
	StatusURL string   `json:"status_url"`
}

// A Lab is who has reported, as they name themselves.
type Lab struct {
	Name        string `json:"name,omitempty" maxLength:"200"`
	Pathologist string `json:"pathologist,omitempty" maxLength:"200"`
	Accession   string `json:"accession_number,omitempty" maxLength:"100"`
}

// HistologyFields are a lab's result.
type HistologyFields struct {
	Finding   rings.ID    `json:"finding_id,omitzero" required:"false" doc:"It can be bound later."`
	Type      string      `json:"report_type,omitempty" maxLength:"100" doc:"Such as excision or punch biopsy."`
	Summary   string      `json:"result_summary,omitempty" maxLength:"20000"`
	Diagnosis *Conclusion `json:"diagnosis,omitempty" doc:"It becomes a diagnosis of the finding."`
	Received  time.Time   `json:"received_at,omitzero" required:"false"`
	Lab       *Lab        `json:"reporting_lab_snapshot_json,omitempty"`
	InError   bool        `json:"entered_in_error,omitempty"`
}

// IsPHI implements phi.Marker.
func (HistologyFields) IsPHI() {}

// A FileOrder says that a report's file is about to be sent.
type FileOrder struct {
	Type   string `json:"mime_type" enum:"application/pdf,image/jpeg,image/png"`
	Size   int64  `json:"size_bytes,omitempty" minimum:"1" maximum:"134217728"`
	SHA256 string `json:"content_hash_sha256,omitempty" pattern:"^[0-9a-fA-F]{64}$" doc:"Other content is refused."`
}

// A HistologyOrder is a report on its way in.
type HistologyOrder struct {
	Case      rings.ID `json:"case_id,omitzero" required:"false" doc:"Give this or external_reference."`
	Reference string   `json:"external_reference,omitempty" maxLength:"128"`
	Product   string   `json:"product_code,omitempty" maxLength:"48" doc:"Needed only if two products have the reference."`
	HistologyFields
	Files []FileOrder `json:"files,omitempty" maxItems:"20"`
}

// A HistologyStart says where a report's files go. It tells nothing of the case.
type HistologyStart struct {
	ID         rings.ID `json:"histology_report_id"`
	Revision   int      `json:"revision"`
	Reference  string   `json:"external_reference,omitempty" doc:"As it was sent."`
	UploadURLs []string `json:"upload_urls" doc:"PUT each file to its path, in the order of files."`
	StatusURL  string   `json:"status_url"`
}

// FileFacts are what is known of a report's file.
type FileFacts struct {
	Report rings.ID `json:"histology_report_id"`
	FileOrder
	Scan rings.Code `json:"virus_scan_status" enum:"pending,clean,infected,not_scanned"`
}

// A ReportFile is one file of a report.
type ReportFile struct {
	Entry
	FileFacts
	Capture    rings.ID `json:"capture_id,omitzero" required:"false"`
	ContentURL string   `json:"content_url,omitempty" doc:"Absent until it has come, and once it is destroyed or another patient's."`
}

// A Histology is a report, with its files.
type Histology struct {
	Entry
	HistologyFields
	Files []ReportFile `json:"files"`
}

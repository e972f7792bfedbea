package wire

import (
	"path"
	"time"

	"github.com/ringfence/ringfence/rings"
)

// DeviceStatus is an edge's heartbeat. The counts of captures start again with its process.
type DeviceStatus struct {
	Version int `json:"version"`
	// Scanned says that the watched folder has been read through at least once.
	Scanned bool `json:"scanned"`
	// Files is how many files the last scan found. Of these, Waiting are still
	// being written or could not be spooled yet, Unreadable could not be read,
	// and Skipped are not plain files: pipes, devices, and links to folders or to nothing.
	Files      int64 `json:"files"`
	Waiting    int64 `json:"waiting"`
	Unreadable int64 `json:"unreadable"`
	Skipped    int64 `json:"skipped"`
	// Captured is how many captures reached the spool. Of these, Delivered have
	// their receipt, Duplicates of them because the content was there already.
	Captured   int64 `json:"captured"`
	Delivered  int64 `json:"delivered"`
	Duplicates int64 `json:"duplicates"`
	// Backlog is how many captures wait in the spool for a receipt.
	Backlog int64 `json:"backlog"`
	// SetAside is how many spool entries are damaged or were rejected, and need a person.
	SetAside int64 `json:"set_aside"`
	// Oldest is when the capture that has waited longest was taken, to the second.
	Oldest time.Time `json:"oldest,omitzero" required:"false"`
	// Events is how many audit events wait for the workstation.
	Events int64 `json:"events"`
	// Full says that captures are turned away for want of disk space.
	Full bool `json:"full"`
	// Unencrypted says that the spool is not on LUKS2, and that a setting waives it.
	Unencrypted bool `json:"unencrypted"`
}

// StatusTopic is where one device publishes its [DeviceStatus] over MQTT.
func StatusTopic(tenant, device rings.ID) string { return statusTopic(tenant, device.String()) }

// StatusFilter matches the [StatusTopic] of every device of a tenant.
func StatusFilter(tenant rings.ID) string { return statusTopic(tenant, "+") }

// StatusDevice returns the device whose [StatusTopic] this is.
func StatusDevice(tenant rings.ID, topic string) (rings.ID, bool) {
	device, err := rings.ParseID(path.Base(path.Dir(topic)))
	return device, err == nil && topic == StatusTopic(tenant, device)
}

func statusTopic(tenant rings.ID, device string) string {
	return "ringfence/" + tenant.String() + "/devices/" + device + "/status"
}

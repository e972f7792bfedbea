// Package edgesettings writes the settings file of a new edge.
package edgesettings

import (
	_ "embed"

	"github.com/ringfence/ringfence/internal/platform/settings"
)

//go:embed edge.toml
var template string

// Values are what differs between the settings files of two new edges.
type Values struct {
	DataDir, URL, MQTT string
	AllowUnencrypted   bool
	// Inbox has the edge watch the folder "inbox" beside the file.
	Inbox bool
}

// Text returns the settings file.
func (v Values) Text() ([]byte, error) { return settings.Render(template, v) }

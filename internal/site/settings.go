package site

import (
	"bytes"
	"embed"
	"encoding/json"
	"text/template"
)

//go:embed settings
var settingsFiles embed.FS

// EdgeSettings is what differs between the settings files of two new edges.
type EdgeSettings struct {
	DataDir, URL, MQTT string
	AllowUnencrypted   bool
	// Inbox has the edge watch the folder "inbox" beside the file.
	Inbox bool
}

// Text returns the settings file.
func (e EdgeSettings) Text() ([]byte, error) { return render("edge.toml", e) }

func render(name string, values any) ([]byte, error) {
	// A JSON string is a TOML string too.
	quote := func(text string) (string, error) {
		quoted, err := json.Marshal(text)
		return string(quoted), err
	}
	file, err := template.New(name).Funcs(template.FuncMap{"quote": quote}).ParseFS(settingsFiles, "settings/"+name)
	var text bytes.Buffer
	if err == nil {
		err = file.Execute(&text, values)
	}
	return text.Bytes(), err
}

package settings

import (
	"bytes"
	"encoding/json"
	"text/template"
)

// Render fills in the template of a settings file, in which quote makes a TOML string.
func Render(source string, values any) ([]byte, error) {
	// A JSON string is a TOML string too.
	quote := func(text string) (string, error) {
		quoted, err := json.Marshal(text)
		return string(quoted), err
	}
	file, err := template.New("settings").Funcs(template.FuncMap{"quote": quote}).Parse(source)
	var text bytes.Buffer
	if err == nil {
		err = file.Execute(&text, values)
	}
	return text.Bytes(), err
}

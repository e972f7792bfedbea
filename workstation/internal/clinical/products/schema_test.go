package products

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/wire"
)

// check returns the violations of a schema, or else of a context under it.
func check(t *testing.T, schema, context string) string {
	var p Product
	p.ContextSchema = []byte(schema)
	err := p.compile()
	if err == nil {
		err = p.CheckContext([]byte(context))
	}
	wrong, named := errors.AsType[wire.Violations](err)
	if err != nil && !named {
		t.Fatalf("%s under %s gives %v", context, schema, err)
	}
	return fmt.Sprint([]wire.Violation(wrong))
}

func TestASchemaAndAContextAreHeldToTheirLimits(t *testing.T) {
	for _, c := range [][3]string{
		{`{"$defs": {"n": {"type": "number"}}, "properties": {"a": {"$ref": "#/$defs/n"}}}`, `{"a": 1}`, "[]"},
		{`{"required": ["a"]}`, ``, "clinical_context_json.a is needed"},
		{`{"properties": {"on": {"format": "date"}}}`, `{"on": "DOE"}`, "clinical_context_json.on breaks the schema's rule format"},
		{`{"additionalProperties": {"type": "number"}}`, `{"DOE": "DOE"}`, "clinical_context_json.* breaks"},
		{`{"$ref": "#"}`, `{}`, "clinical_context_json breaks"},
		{`{"$defs": {"unused": {"$ref": "other.json"}}}`, `{}`, "outside address"},
		{`{"$schema": "http://example.org/DOE"}`, `{}`, "outside address"},
		{`{"type": "DOE"}`, `{}`, "clinical_context_schema.type"},
		{`{}`, `{"a": 1e99999999}`, "exponent"},
		{`{}`, `{"a":` + strings.Repeat("[", 40) + strings.Repeat("]", 40) + `}`, "32 deep"},
		{`{}`, `{"a": "` + strings.Repeat("DOE", 30_000) + `"}`, "64 KiB"},
	} {
		if got := check(t, c[0], c[1]); !strings.Contains(got, c[2]) || strings.Contains(got, "DOE") {
			t.Errorf("%.40s under %s: %s", c[1], c[0], got)
		}
	}
}

func FuzzContext(f *testing.F) {
	f.Add(`{"properties": {"a": {"items": {"enum": [1]}}}, "additionalProperties": false}`, `{"a": ["DOE"], "DOE": 1}`)
	f.Add(`{"propertyNames": {"pattern": "^a"}, "dependentRequired": {"a": ["b"]}, "anyOf": [{"$ref": "#/$defs/a"}], "$defs": {"a": false}}`, `{"DOE": null}`)
	f.Fuzz(func(t *testing.T, schema, context string) {
		if got := check(t, schema, context); strings.Contains(got, "DOE") && !strings.Contains(schema, "DOE") && !strings.Contains(schema, `\u`) {
			t.Errorf("%s repeats the context", got)
		}
	})
}

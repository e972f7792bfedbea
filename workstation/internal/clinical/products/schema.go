package products

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"

	"github.com/ringfence/ringfence/internal/wire"
)

const (
	maxJSONBytes   = 64 << 10
	maxDepth       = 32
	mostViolations = 20

	schemaField  = "clinical_context_schema"
	contextField = "clinical_context_json"
)

// object reads a JSON object within the limits, and shows visit each member at any depth.
func object(text []byte, field string, visit func(name string, value any)) (any, error) {
	if len(text) > maxJSONBytes {
		return nil, wire.Invalid(field, "is over 64 KiB")
	}
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if _, isObject := document.(map[string]any); err != nil || !isObject {
		return nil, wire.Invalid(field, "must be a JSON object")
	}
	if rule := walk(document, maxDepth, visit); rule != "" {
		return nil, wire.Invalid(field, rule)
	}
	return document, nil
}

// walk returns the limit that a value breaks, or "".
func walk(value any, depth int, visit func(string, any)) (rule string) {
	if depth < 0 {
		return "is nested more than 32 deep"
	}
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			if visit(name, member); rule == "" {
				rule = walk(member, depth-1, visit)
			}
		}
	case []any:
		for i := 0; i < len(value) && rule == ""; i++ {
			rule = walk(value[i], depth-1, visit)
		}
	case json.Number:
		// The validator counts exactly, and would write out every digit of 1e999999.
		if _, exponent, _ := strings.Cut(strings.ToLower(value.String()), "e"); len(strings.TrimLeft(exponent, "+-0")) > 3 {
			return "has a number with an exponent over 999"
		}
	}
	return rule
}

// nowhere is in place of the library's own loader, which reads files.
type nowhere struct{}

func (nowhere) Load(string) (any, error) { return nil, errors.ErrUnsupported }

func (p *Product) compile() error {
	if len(p.ContextSchema) == 0 || string(p.ContextSchema) == "null" {
		p.ContextSchema = nil
		return nil
	}
	var outside bool
	p.named = map[string]bool{}
	document, err := object(p.ContextSchema, schemaField, func(name string, value any) {
		if address, isText := value.(string); isText && (name == "$ref" || name == "$dynamicRef" || name == "$recursiveRef") {
			outside = outside || !strings.HasPrefix(address, "#")
		}
		if properties, declares := value.(map[string]any); declares && name == "properties" {
			for property := range properties {
				p.named[property] = true
			}
		}
	})
	if err != nil {
		return err
	}
	const name = "urn:ringfence:clinical-context"
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(nowhere{})
	compiler.AssertFormat()
	if err = compiler.AddResource(name, document); err == nil && !outside {
		p.schema, err = compiler.Compile(name)
	}
	if _, loads := errors.AsType[*jsonschema.LoadURLError](err); loads || outside {
		return wire.Invalid(schemaField, "refers to an outside address; put what it needs under $defs")
	}
	if invalid, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		return violations(invalid.Err, schemaField, func(string) bool { return true })
	}
	if err != nil {
		return wire.Invalid(schemaField, "is no JSON Schema, or refers to a part that it lacks")
	}
	return nil
}

// CheckContext holds a case's clinical context against the product's schema. None counts as an empty object.
func (p Product) CheckContext(text []byte) error {
	if len(text) == 0 {
		text = []byte("{}")
	}
	document, err := object(text, contextField, func(string, any) {})
	if err != nil || p.schema == nil {
		return err
	}
	return violations(p.schema.Validate(document), contextField, func(step string) bool {
		// Any other name is the sender's own text.
		index, err := strconv.Atoi(step)
		return p.named[step] || err == nil && index >= 0 && index < 1000
	})
}

// violations names each place and keyword that failed. The library's own messages quote the values.
func violations(err error, field string, mayRepeat func(step string) bool) error {
	failure, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return err
	}
	var wrong wire.Violations
	for open := []*jsonschema.ValidationError{failure}; len(open) > 0 && len(wrong) < mostViolations; open = open[1:] {
		failure, place := open[0], field
		if open = append(open, failure.Causes...); len(failure.Causes) > 0 {
			continue
		}
		for _, step := range failure.InstanceLocation {
			if !mayRepeat(step) {
				step = "*"
			}
			place += "." + step
		}
		switch what := failure.ErrorKind.(type) {
		case *kind.Required:
			for _, name := range what.Missing {
				wrong.Add(place+"."+name, "is needed")
			}
		case *kind.AdditionalProperties:
			wrong.Add(place, "has a field that the schema does not know")
		default:
			wrong.Add(place, "breaks the schema's rule "+append(what.KeywordPath(), "for it")[0])
		}
	}
	return wrong.Err()
}

// Package fhir writes one person's clinical record as a FHIR R4 bundle.
package fhir

import (
	"cmp"
	"encoding/json"
	"io"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// MediaType is that of a bundle.
const MediaType = "application/fhir+json"

const (
	own  = "urn:ringfence:"
	core = "http://terminology.hl7.org/CodeSystem/"
)

type (
	element = map[string]any
	list    = []any
)

// A Record is what goes into a bundle.
type Record struct {
	Person   wire.Person
	Consents wire.Consents
	Products []wire.Product
	Cases    []wire.Case
}

// IsPHI implements phi.Marker.
func (Record) IsPHI() {}

type bundle struct {
	Record
	entries list
	added   map[rings.ID]bool
}

// Write writes a Bundle of the type collection, whose references all lead to its own entries.
func (r Record) Write(w io.Writer) error {
	b := &bundle{Record: r, added: map[rings.ID]bool{}}
	b.addPatient()
	b.addConsents()
	for _, c := range r.Cases {
		b.addCase(c)
	}
	return json.NewEncoder(w).Encode(pruned(element{"resourceType": "Bundle", "type": "collection", "timestamp": instant(time.Now()), "entry": b.entries}))
}

func (b *bundle) add(kind string, id rings.ID, resource element) {
	if !b.added[id] {
		resource["resourceType"], resource["id"], b.added[id] = kind, id.String(), true
		b.entries = append(b.entries, element{"fullUrl": urn(id), "resource": resource})
	}
}

func urn(id rings.ID) string {
	s := id.String()
	return "urn:uuid:" + s[:8] + "-" + s[8:12] + "-" + s[12:16] + "-" + s[16:20] + "-" + s[20:]
}

func reference(id rings.ID) any {
	if id.IsZero() {
		return nil
	}
	return element{"reference": urn(id)}
}

// pruned drops what is empty, which FHIR does not allow, and the control characters that its strings cannot have.
func pruned(value any) any {
	switch value := value.(type) {
	case element:
		for name, member := range value {
			if value[name] = pruned(member); value[name] == nil {
				delete(value, name)
			}
		}
		if len(value) == 0 {
			return nil
		}
	case list:
		var kept list
		for _, item := range value {
			if item = pruned(item); item != nil {
				kept = append(kept, item)
			}
		}
		if kept == nil {
			return nil
		}
		return kept
	default:
		if v := reflect.ValueOf(value); v.Kind() == reflect.String {
			if text := strings.TrimSpace(controls.ReplaceAllString(v.String(), " ")); text != "" {
				return text
			}
			return nil
		}
	}
	return value
}

var controls = regexp.MustCompile(`[\x00-\x08\x0B\x0C\x0E-\x1F]`)

// when returns value if a condition holds, and nothing otherwise.
func when(holds bool, value any) any {
	if holds {
		return value
	}
	return nil
}

func instant(t time.Time) any { return when(!t.IsZero(), t.UTC().Format(time.RFC3339Nano)) }

// address turns the name of a clinic's own system into a URI.
func address(kind, name string) string {
	if parsed, err := url.Parse(name); name == "" || err == nil && parsed.IsAbs() && !strings.ContainsAny(name, " \t\n") {
		return name
	}
	return own + kind + ":" + url.PathEscape(name)
}

func coding(c wire.Coding) any {
	return when(c.Code != "", element{"system": address("code-system", c.System), "code": strings.Join(strings.Fields(c.Code), " "), "display": c.Display})
}

func concept[Code ~string](system string, code Code) element {
	return element{"coding": list{element{"system": system, "code": code}}}
}

func extension(name, kind string, value any) any {
	return when(pruned(value) != nil, element{"url": own + "extension:" + name, "value" + kind: value})
}

func notes(texts ...string) (all list) {
	for _, text := range texts {
		all = append(all, element{"text": text})
	}
	return all
}

// author is a reference without a resource: a writer is known only as they were at the time.
func author(a wire.Author) element {
	return element{
		"display":    cmp.Or(a.Name, a.Role),
		"identifier": when(a.ProfessionalID != "", element{"system": address("professional-id", a.ProfessionalIDType), "value": a.ProfessionalID}),
	}
}

package audit

import (
	"cmp"
	"encoding/json"
	"io"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// WriteFHIR writes a FHIR R4 Bundle of the type collection, with an AuditEvent for each entry.
func WriteFHIR(w io.Writer, entries iter.Seq2[Entry, error]) error {
	// FHIR has no empty lists, so the first entry opens this one.
	text, separator, end := []byte(`{"resourceType":"Bundle","type":"collection"`), ",\"entry\":[\n", "}\n"
	for entry, err := range entries {
		if err != nil {
			return err
		}
		item, err := json.Marshal(element{"fullUrl": system + "audit:" + entry.Event.ID.String(), "resource": auditEvent(entry)})
		if err != nil {
			return err
		}
		if _, err := w.Write(append(append(text, separator...), item...)); err != nil {
			return err
		}
		text, separator, end = text[:0], ",\n", "\n]}\n"
	}
	_, err := w.Write(append(text, end...))
	return err
}

type element = map[string]any

const (
	system      = "urn:ringfence:"
	dicomCodes  = "http://dicom.nema.org/resources/ontology/DCM"
	entityRoles = "http://terminology.hl7.org/CodeSystem/object-role"
	patientRole = "1"
)

func coding[Code ~string](system string, code Code) element {
	return element{"system": system, "code": code}
}

func reference(kind string, id rings.ID) element {
	return element{"identifier": element{"system": system + kind, "value": id.String()}}
}

// kindOf returns DICOM's audit event id, and FHIR's action.
func kindOf(t Type) (code, action string) {
	switch t {
	case TypeLogin, TypeLogout, TypeMFAChallenge:
		return "110114", "E" // User Authentication
	case TypeRoleChanged, TypeRevoke, TypeEscalation, TypeSupportGranted, TypeSupportExpired:
		return "110113", "U" // Security Alert
	case TypeShare:
		return "110106", "R" // Export
	case TypeView, TypeFormAccessed:
		return "110110", "R" // Patient Record
	case TypeClipRetained, TypeVoiceProfileCreated, TypeFormSubmitted:
		return "110110", "C"
	case TypeDelete, TypeRecordingExpired, TypeVoiceProfileDeleted:
		return "110110", "D"
	}
	return "110100", "E" // Application Activity
}

func auditEvent(entry Entry) element {
	e := entry.Event
	code, action := kindOf(e.Type)
	if e.Type == TypeView && strings.HasPrefix(string(e.Subtype), "audit_") {
		code = "110101" // Audit Log Used
	}
	outcome := "4" // a minor failure, like HTTP's 4xx
	if e.Outcome == policy.OutcomeAllowed {
		outcome = "0"
	}
	return element{
		"resourceType": "AuditEvent", "id": e.ID.String(), "recorded": e.Time.UTC().Format(time.RFC3339Nano),
		"type": coding(dicomCodes, code), "action": action,
		"subtype": []element{coding(system+"event-type", e.Type), coding(system+"event-subtype", e.Subtype)},
		"outcome": outcome, "outcomeDesc": strings.TrimSpace(string(e.Outcome + " " + e.Reason)),
		"source": element{"site": e.Tenant.String(), "observer": reference("device", e.Device)},
		"agent":  agentsOf(e), "entity": entitiesOf(entry),
	}
}

func agentsOf(e Event) []element {
	actor := element{"requestor": true}
	if !e.Actor.ID.IsZero() {
		actor["who"] = reference(string(cmp.Or(e.Actor.Kind, "actor")), e.Actor.ID)
	}
	if e.DelegationRole != "" {
		actor["role"] = []element{{"coding": []element{coding(system+"delegation-role", e.DelegationRole)}}}
	}
	if e.Destination == "" {
		return []element{actor}
	}
	return []element{actor, {"requestor": false, "name": e.Destination, "type": element{"coding": []element{coding(dicomCodes, "110152")}}}}
}

func entitiesOf(entry Entry) []element {
	e := entry.Event
	details := []element{{"type": "index", "valueString": strconv.FormatInt(entry.Index, 10)}}
	if payload := e.Payload.text(); payload != "" {
		details = append(details, element{"type": "payload", "valueString": payload})
	}
	entities := []element{{"name": "event", "what": reference("audit", e.ID), "detail": details}}
	for name, ref := range map[string]rings.Ref{"target": e.Target, "to": e.To} {
		if !ref.ID.IsZero() {
			entities = append(entities, element{"name": name, "what": reference(ref.Ring.String(), ref.ID)})
		}
	}
	for _, id := range e.Captures[min(1, len(e.Captures)):] {
		entities = append(entities, element{"name": "target", "what": reference(e.Target.Ring.String(), id)})
	}
	for name, id := range map[string]rings.ID{"patient": e.Patient, "represented_patient": e.Represented} {
		if !id.IsZero() {
			entities = append(entities, element{"name": name, "what": reference("patient", id), "role": coding(entityRoles, patientRole)})
		}
	}
	slices.SortStableFunc(entities, func(a, b element) int { return cmp.Compare(a["name"].(string), b["name"].(string)) })
	return entities
}

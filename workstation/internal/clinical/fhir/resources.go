package fhir

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const inError = "entered-in-error"

func (b *bundle) subject() any { return reference(b.Person.ID) }

func (b *bundle) addPatient() {
	p := b.Person
	var identifiers, given list
	var listed []wire.Identifier
	for _, record := range append([]wire.PatientRecord{p.PatientRecord}, p.Merged...) {
		listed = append(listed, wire.Identifier{Scheme: record.Identity.Issuer, Value: record.Identity.ID})
	}
	listed = append(listed, p.Identifiers...)
	for i, id := range listed {
		identifiers = append(identifiers, when(id.Value != "" && !slices.Contains(listed[:i], id), element{"system": address("identifier", id.Scheme), "value": id.Value}))
	}
	for word := range strings.FieldsSeq(p.GivenName) {
		given = append(given, word)
	}
	b.add("Patient", p.ID, element{
		"identifier": identifiers, "name": list{element{"family": p.FamilyName, "given": given}}, "gender": p.Sex,
		"birthDate": when(isDate(p.DOB), p.DOB), "address": list{element{"postalCode": p.PostalCode}},
		"telecom":   list{when(p.Email != "", element{"system": "email", "value": p.Email}), when(p.Phone != "", element{"system": "phone", "value": p.Phone})},
		"extension": list{when(p.Gender != "", element{"url": "http://hl7.org/fhir/StructureDefinition/patient-genderIdentity", "valueCodeableConcept": element{"text": p.Gender}})},
	})
}

// isDate is false for a birth date that a scanner has garbled.
func isDate(text string) bool {
	_, err := time.Parse(time.DateOnly, text)
	return err == nil
}

func (b *bundle) addConsents() {
	for _, record := range b.Consents.History {
		status, provision := "inactive", "deny"
		if slices.ContainsFunc(b.Consents.Current, func(s wire.ConsentState) bool { return s.Record == record.ID && s.Status != "expired" }) {
			status = "active"
		}
		if record.Status == policy.ConsentGranted {
			provision = "permit"
		}
		scope := cmp.Or(map[rings.Code]string{"care": "treatment", "research": "research", "ai_training": "research"}[record.Type], "patient-privacy")
		b.add("Consent", record.ID, element{
			"status": status, "scope": concept(core+"consentscope", scope), "category": list{concept(own+"consent-type", record.Type)},
			"patient": b.subject(), "dateTime": instant(record.Given), "policyRule": concept(core+"v3-ActCode", "OPTIN"),
			"provision": element{"type": provision, "period": element{"end": instant(record.Expires)}},
		})
	}
}

func (b *bundle) addCase(c wire.Case) {
	var product wire.Product
	if i := slices.IndexFunc(b.Products, func(p wire.Product) bool { return p.ID == c.Product }); i >= 0 {
		product = b.Products[i]
	}
	status, period := "in-progress", element{"start": instant(c.Opened)}
	if c.Status == wire.CaseCompleted {
		status = "finished"
	}
	participants := list{element{"individual": author(c.CreatedBy)}}
	if c.SignOut != nil {
		period["end"] = when(c.SignOut.Time.After(c.Opened), instant(c.SignOut.Time))
		participants = append(participants, element{"type": list{element{"text": "Signed out by"}}, "individual": author(c.SignOut.Author)})
	}
	b.add("Encounter", c.ID, element{
		"identifier": list{element{"system": address("case", string(product.Code)), "value": c.Reference}}, "status": status,
		"class": element{"system": core + "v3-NullFlavor", "code": "UNK"}, "serviceType": element{"text": product.Name},
		"subject": b.subject(), "period": period, "participant": participants,
		"extension": list{extension("case-status", "Code", c.Status), extension("clinical-context", "String", string(c.Context))},
	})
	for _, f := range c.Findings {
		b.addFinding(f)
	}
	for _, h := range c.Histology {
		b.addReport(h)
	}
	for _, m := range c.Medications {
		b.addMedication(c, m)
	}
}

func siteOf(f wire.Finding) element {
	return element{"coding": list{coding(wire.Coding{System: f.SiteSystem, Code: f.SiteCode, Display: f.SiteDisplay})}, "text": f.SiteText}
}

func (b *bundle) addFinding(f wire.Finding) {
	var parts, photos list
	part := func(name, kind string, value any) {
		parts = append(parts, when(pruned(value) != nil, element{"code": concept(own+"finding-part", name), "value" + kind: value}))
	}
	if l := f.Lesion; l != nil {
		millimetres := func(value float64) any {
			return when(value > 0, element{"value": value, "unit": "mm", "system": "http://unitsofmeasure.org", "code": "mm"})
		}
		part("diameter_mm_long_axis", "Quantity", millimetres(l.LongAxis))
		part("diameter_mm_short_axis", "Quantity", millimetres(l.ShortAxis))
		part("elevation", "String", l.Elevation)
		part("pigmentation", "String", l.Pigmentation)
	}
	if f.MapX != nil {
		part("body_map_orientation", "String", f.MapSide)
		part("body_map_x", "Quantity", element{"value": *f.MapX})
		part("body_map_y", "Quantity", element{"value": *f.MapY})
	}
	for _, image := range f.Images {
		if image.Gone == "" {
			photos = append(photos, reference(image.ID))
			b.addPhoto(f, image)
		}
	}
	b.add("Observation", f.ID, element{
		"status": cmp.Or(when(f.InError, inError), "final"), "category": list{concept(core+"observation-category", "exam")}, "code": concept(own+"finding-type", f.Type),
		"subject": b.subject(), "encounter": reference(f.Case), "effectiveDateTime": instant(f.Created), "performer": list{author(f.CreatedBy)},
		"bodySite": siteOf(f), "note": notes(f.Notes), "component": parts, "derivedFrom": photos,
		"extension": list{extension("parent-finding", "Reference", reference(f.Parent))},
	})
	for _, d := range f.Diagnoses {
		b.addDiagnosis(f, d)
	}
}

func (b *bundle) addPhoto(f wire.Finding, image wire.Attachment) {
	var box list
	if image.X1 != nil {
		for i, corner := range []*float64{image.X1, image.Y1, image.X2, image.Y2} {
			box = append(box, extension([]string{"bbox-x1", "bbox-y1", "bbox-x2", "bbox-y2"}[i], "Decimal", *corner))
		}
	}
	b.add("Media", image.ID, element{
		"status": "completed", "type": concept(core+"media-type", "image"), "subject": b.subject(), "encounter": reference(f.Case),
		"createdDateTime": instant(image.Taken), "bodySite": siteOf(f), "extension": box, "content": element{"url": own + "capture:" + image.Capture.String()},
	})
}

func conclusionOf(c wire.Conclusion) element {
	codings := list{coding(c.Coding)}
	if c.Original != nil {
		codings = append(codings, coding(*c.Original))
	}
	return element{"coding": codings, "text": c.Text}
}

// conditionOf keeps a report and the diagnosis that it gives apart, which have one id in the record.
func conditionOf(d wire.Diagnosis) rings.ID {
	if d.Report.IsZero() {
		return d.ID
	}
	sum := sha256.Sum256([]byte("condition " + d.ID.String()))
	id, _ := rings.ParseID(hex.EncodeToString(sum[:16])) // 32 digits by construction
	return id
}

func (b *bundle) addDiagnosis(f wire.Finding, d wire.Diagnosis) {
	status := map[rings.Code]string{wire.FromModel: "unconfirmed", wire.FromClinician: "provisional", wire.FromHistology: "confirmed"}[d.Source]
	if d.InError || f.InError {
		status = inError
	}
	extensions := list{extension("diagnosis-source", "Code", d.Source)}
	if d.Confidence != nil {
		extensions = append(extensions, extension("confidence", "Decimal", *d.Confidence))
	}
	b.add("Condition", conditionOf(d), element{
		"verificationStatus": concept(core+"condition-ver-status", status),
		"category":           list{concept(core+"condition-category", "encounter-diagnosis")}, "code": conclusionOf(d.Conclusion), "bodySite": list{siteOf(f)},
		"subject": b.subject(), "encounter": reference(f.Case), "recordedDate": instant(d.Diagnosed), "asserter": author(d.CreatedBy),
		"evidence": list{element{"detail": list{reference(f.ID), reference(d.Report)}}}, "note": notes(d.Notes), "extension": extensions,
	})
}

func (b *bundle) addReport(h wire.Histology) {
	report := element{
		"status": cmp.Or(when(h.InError, inError), "final"), "category": list{concept(core+"v2-0074", "SP")},
		"code": element{"text": cmp.Or(strings.TrimSpace(h.Type), "Histology")}, "subject": b.subject(), "encounter": reference(h.Case),
		"issued": instant(h.Received), "result": list{reference(h.Finding)}, "conclusion": h.Summary,
	}
	if h.Diagnosis != nil {
		report["conclusionCode"] = list{conclusionOf(*h.Diagnosis)}
	}
	if h.Lab != nil {
		report["performer"], report["resultsInterpreter"] = list{element{"display": h.Lab.Name}}, list{element{"display": h.Lab.Pathologist}}
		report["identifier"] = list{element{"value": h.Lab.Accession}}
	}
	var files list
	for _, file := range h.Files {
		files = append(files, when(!file.Capture.IsZero(), element{"contentType": file.Type, "size": file.Size, "url": own + "capture:" + file.Capture.String()}))
	}
	report["presentedForm"] = files
	b.add("DiagnosticReport", h.ID, report)
}

// addMedication gives a prescription as a request, and what was reported or given as a statement.
func (b *bundle) addMedication(c wire.Case, m wire.Medication) {
	reasons := list{reference(m.Finding)}
	for _, f := range c.Findings {
		for _, d := range f.Diagnoses {
			reasons = append(reasons, when(d.ID == m.Diagnosis, reference(conditionOf(d))))
		}
	}
	bounds := element{"boundsPeriod": element{"start": m.Start, "end": m.End}}
	if m.Start+m.End == "" && m.DurationDays > 0 {
		bounds = element{"boundsDuration": element{"value": m.DurationDays, "unit": "days", "system": "http://unitsofmeasure.org", "code": "d"}}
	}
	dosage := list{element{
		"text": m.Dosage, "timing": element{"code": element{"text": m.Frequency}, "repeat": bounds}, "asNeededBoolean": when(m.AsNeeded, true), "route": element{"text": m.Route},
		"doseAndRate": list{element{"doseQuantity": when(m.DoseAmount > 0, element{"value": m.DoseAmount, "unit": m.DoseUnit})}},
	}}
	status := strings.ReplaceAll(string(m.Status), "_", "-")
	resource := element{
		"medicationCodeableConcept": element{"coding": list{coding(wire.Coding{System: m.System, Code: m.Code, Display: m.Display})}, "text": m.Text},
		"subject":                   b.subject(), "reasonCode": list{element{"text": m.Reason}}, "reasonReference": reasons, "note": notes(m.Notes), "status": status,
		"extension": list{extension("statement-type", "Code", m.Type), extension("duration-days", "Integer", when(m.DurationDays > 0, m.DurationDays))},
	}
	if m.Type == "prescribed" {
		maps.Copy(resource, element{"intent": "order", "encounter": reference(m.Case), "authoredOn": instant(m.Created), "requester": author(m.CreatedBy), "dosageInstruction": dosage})
		b.add("MedicationRequest", m.ID, resource)
		return
	}
	maps.Copy(resource, element{"status": strings.Replace(status, "cancelled", "not-taken", 1), "context": reference(m.Case), "dateAsserted": instant(m.Created), "dosage": dosage})
	b.add("MedicationStatement", m.ID, resource)
}

package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

var profileOutputs = []output{
	{"attributes_gen.go", "ps315", "e1-1_confidentiality_profile.tsv", "PS3.15 Table E.1-1", writeAttributes},
	{"concepts_gen.go", "ps315", "e3.4-1_structured_content.tsv", "PS3.15 Table E.3.4-1", writeConcepts},
	{"private_gen.go", "ps315", "e3.10-1_safe_private.tsv", "PS3.15 Table E.3.10-1", writeSafePrivate},
}

var optionColumns = []struct{ heading, constant string }{
	{"retain_uids", "RetainUIDs"},
	{"retain_device_identity", "RetainDeviceIdentity"},
	{"retain_institution_identity", "RetainInstitutionIdentity"},
	{"retain_patient_characteristics", "RetainPatientCharacteristics"},
	{"retain_long_full_dates", "RetainFullDates"},
	{"retain_long_modified_dates", "RetainModifiedDates"},
	{"clean_descriptors", "CleanDescriptors"},
	{"clean_structured_content", "CleanStructuredContent"},
	{"clean_graphics", "CleanGraphics"},
}

// actions returns the fields of a ps315.Row.
func actions(r row) string {
	with := func(action string) string {
		var options []string
		for _, column := range optionColumns {
			if r[column.heading] == action {
				options = append(options, column.constant)
			}
		}
		if options == nil {
			return "0"
		}
		return strings.Join(options, "|")
	}
	return fmt.Sprintf("{%q, %s, %s}", r["basic"], with("K"), with("C"))
}

func writeAttributes(out *bytes.Buffer, rows []row) {
	slices.SortFunc(rows, func(a, b row) int { return strings.Compare(a["tag"], b["tag"]) })
	out.WriteString("var attributes = [...]attributeRow{\n")
	for _, r := range rows {
		// Private attributes, curves and overlays are handled by the group.
		if r["tag"] != "PRIVATE" && !strings.Contains(r["tag"], "x") {
			fmt.Fprintf(out, "{0x%s, Row%s},\n", r["tag"], actions(r))
		}
	}
	out.WriteString("}\n")
}

func writeConcepts(out *bytes.Buffer, rows []row) {
	out.WriteString("var concepts = [...]conceptRow{\n")
	for _, r := range rows {
		scheme, _, _ := strings.Cut(r["coding_scheme"], " ") // drops a version, as in "NCDR [2.0b]"
		fmt.Fprintf(out, "{concept{%q, %q, %q}, Row%s},\n", scheme, r["code_value"], r["value_type"], actions(r))
	}
	out.WriteString("}\n")
}

func writeSafePrivate(out *bytes.Buffer, rows []row) {
	out.WriteString("var safePrivate = [...]privateRow{\n")
	for _, r := range rows {
		vr, _, _ := strings.Cut(r["vr"], "/")
		fmt.Fprintf(out, "{Private{%q, 0x%s, 0x%s}, %q},\n", r["private_creator"], r["group"], r["element_low_byte"], vr)
	}
	out.WriteString("}\n")
}

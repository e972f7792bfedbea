package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

var dictionaryOutputs = []output{
	{"tag/tags_gen.go", "tag", "ps3.6_data_dictionary.tsv", "PS3.6, the data dictionary", writeTags},
	{"dictionary_gen.go", "dicom", "ps3.6_data_dictionary.tsv", "PS3.6, the data dictionary", writeDictionary},
	{"registry_gen.go", "dicom", "ps3.6_uid_registry.tsv", "PS3.6, the registry of UIDs", writeRegistry},
}

// firstTag returns the lowest tag that a pattern such as 60xx3000 stands for.
func firstTag(r row) string { return strings.ReplaceAll(r["tag"], "x", "0") }

// named returns the rows that have a keyword, in tag order. Of the repeating
// attributes it keeps curves and overlays; the others, all from retired
// compression schemes, overlap with ordinary tags.
func named(rows []row) []row {
	rows = slices.DeleteFunc(rows, func(r row) bool {
		curveOrOverlay := strings.HasPrefix(r["tag"], "50xx") || strings.HasPrefix(r["tag"], "60xx")
		return r["keyword"] == "" || strings.Contains(r["tag"], "x") && !curveOrOverlay
	})
	slices.SortFunc(rows, func(a, b row) int { return strings.Compare(firstTag(a), firstTag(b)) })
	return rows
}

func writeTags(out *bytes.Buffer, rows []row) {
	out.WriteString("// Every attribute by its keyword. One of a repeating group has its first group's tag.\nconst (\n")
	for _, r := range named(rows) {
		fmt.Fprintf(out, "%s Tag = 0x%s\n", r["keyword"], firstTag(r))
	}
	out.WriteString(")\n")
}

func writeDictionary(out *bytes.Buffer, rows []row) {
	out.WriteString("var dictionary = [...]Attribute{\n")
	for _, r := range named(rows) {
		vr := r["vr"]
		if strings.HasSuffix(vr, "OW") {
			vr = "OW" // what the implicit syntax prescribes where there is a choice
		}
		if vr != "" {
			fmt.Fprintf(out, "{0x%s, %s, %t, %q},\n", firstTag(r), vr[:2], vr == "US or SS", r["keyword"])
		}
	}
	out.WriteString("}\n")
}

func writeRegistry(out *bytes.Buffer, rows []row) {
	slices.SortFunc(rows, func(a, b row) int { return strings.Compare(a["uid"], b["uid"]) })
	out.WriteString("var registry = [...]registeredUID{\n")
	for _, r := range rows {
		fmt.Fprintf(out, "{%q, %q},\n", r["uid"], r["name"])
	}
	out.WriteString("}\n")
}

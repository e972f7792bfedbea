package settings

import "strings"

// suggest names the key that was probably meant: one of this name in another
// section, or else the nearest in spelling in this one.
func (d *document) suggest(key string, fields []field, section place) string {
	key = strings.ToLower(key)
	known := make([]string, len(fields))
	for i, f := range fields {
		known[i] = f.key
	}
	closest, distance := nearest(key, known)
	if distance > 2 {
		for _, leaf := range d.settings {
			if leaf.key == key {
				return "; did you mean " + key + ", above the first section?"
			}
			if strings.HasSuffix(leaf.key, "."+key) {
				return didYouMean(leaf.key)
			}
		}
	}
	if closest == "" {
		return ""
	}
	return didYouMean(childKey(section.key, closest))
}

func didYouMean(name string) string { return "; did you mean " + name + "?" }

func nearest(typed string, known []string) (closest string, distance int) {
	for _, candidate := range known {
		if edits := editDistance(typed, candidate); closest == "" || edits < distance {
			closest, distance = candidate, edits
		}
	}
	return closest, distance
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			replace := diagonal
			if a[i] != b[j] {
				replace++
			}
			diagonal = row[j+1]
			row[j+1] = min(replace, row[j]+1, diagonal+1)
		}
	}
	return row[len(b)]
}

package results

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

var word = regexp.MustCompile(`[\p{L}\d]+|[%+]`)

func wordsOf(text string) []string { return word.FindAllString(strings.ToLower(text), -1) }

var sideWords = map[string]rings.Code{
	"left": glossary.Left, "l": glossary.Left, "lt": glossary.Left, "right": glossary.Right, "r": glossary.Right, "rt": glossary.Right,
}

// sideIn returns "" for words that name neither side, or both.
func sideIn(words []string) (side rings.Code) {
	for _, w := range words {
		named := sideWords[w]
		for _, full := range []rings.Code{glossary.Left, glossary.Right} {
			if strings.HasPrefix(w, string(full)) { // as in LeftFemur
				named = full
			}
		}
		if named != "" && side != "" && named != side {
			return ""
		}
		side = cmp.Or(named, side)
	}
	return side
}

// The kinds of scan. One label, such as Total, means another region in each.
const (
	ofBody    = "body"
	ofSpine   = "spine"
	ofHip     = "hip"
	ofForearm = "forearm"
	ofOther   = "other"
)

func kindOfSite(words []string) string {
	text := strings.Join(words, " ")
	for _, kind := range [][]string{
		{ofOther, "lateral", "ortho", "prosth", "hand", "knee"}, {ofHip, "femur", "hip"}, {ofForearm, "forearm", "radius"},
		{ofBody, "body", "composition"}, {ofSpine, "spine", "lumbar"},
	} {
		if slices.ContainsFunc(kind[1:], func(part string) bool { return strings.Contains(text, part) }) {
			return kind[0]
		}
	}
	return ""
}

// labels gives the regions of each kind of scan, by their words without the side.
var labels = map[string]map[string]rings.Code{
	ofBody: {
		"total": "total_body", "total body": "total_body", "whole body": "total_body", "tblh": "less_head", "subtotal": "less_head", "sub total": "less_head",
		"head": "head", "trunk": "trunk", "arms": "arms", "arm": "arm", "legs": "legs", "leg": "leg", "ribs": "ribs", "pelvis": "pelvis",
		"spine": "spine", "t spine": "thoracic_spine", "l spine": "lumbar_spine", "android": "android", "android a": "android", "gynoid": "gynoid", "gynoid g": "gynoid",
	},
	ofSpine: {
		"l1": "l1", "l2": "l2", "l3": "l3", "l4": "l4", "l1 l2": "l1_l2", "l1 l3": "l1_l3", "l1 l4": "l1_l4", "l2 l3": "l2_l3", "l2 l4": "l2_l4", "l3 l4": "l3_l4",
		"total": "spine_total",
	},
	ofHip: {
		"neck": "femur_neck", "femoral neck": "femur_neck", "upper neck": "upper_neck", "lower neck": "lower_neck", "wards": "wards", "ward s": "wards",
		"troch": "trochanter", "trochanter": "trochanter", "inter": "intertrochanter", "shaft": "femur_shaft", "total": "total_hip", "total hip": "total_hip",
	},
	ofForearm: {
		"radius 33 %": "radius_33", "radius ud": "radius_ud", "radius mid": "radius_mid", "radius total": "radius_total",
		"ulna 33 %": "ulna_33", "ulna ud": "ulna_ud", "ulna mid": "ulna_mid", "ulna total": "ulna_total",
		"both 33 %": "forearm_33", "both ud": "forearm_ud", "both total": "forearm_total",
		"1 3": "forearm_33", "ud": "forearm_ud", "mid": "forearm_mid", "total": "forearm_total",
	},
}

// readLabel returns a region's label without its side. A mean of both sides has none, whatever the site's is.
func readLabel(text string) (label string, side rings.Code, isMean bool) {
	words := wordsOf(text)
	if slices.Equal(words, []string{"l", "spine"}) {
		return "l spine", "", false
	}
	side, isMean = sideIn(words), slices.Contains(words, "mean")
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return sideWords[w] != "" || w == "mean" }), " "), side, isMean
}

// regions has the labels that the results give for each site.
type regions map[string]map[string]bool

func regionsOf(entries []entry) regions {
	all := regions{}
	for _, e := range entries {
		if all[e.site] == nil {
			all[e.site] = map[string]bool{}
		}
		label, _, _ := readLabel(e.region)
		all[e.site][label] = true
	}
	return all
}

// kindOf goes by a site's regions, which are surer than its name, and then by that name.
func (all regions) kindOf(site string) string {
	named := kindOfSite(wordsOf(site))
	var shown []string
	for kind, own := range labels {
		for label := range own {
			if label != "total" && all[site][label] && !slices.Contains(shown, kind) {
				shown = append(shown, kind)
			}
		}
	}
	if len(shown) == 1 && named != ofOther {
		return shown[0]
	}
	return named
}

func (all regions) find(e entry) (region glossary.Region, side rings.Code, known bool) {
	label, side, isMean := readLabel(e.region)
	kind := all.kindOf(e.site)
	if e.quantity == glossary.FatMass || e.quantity == glossary.LeanMass || e.quantity == glossary.TotalMass || e.quantity == glossary.FatShare {
		kind = cmp.Or(kind, ofBody)
	}
	for other, own := range labels {
		if label != "total" && own[label] != "" && kind != ofOther {
			kind = other
		}
	}
	code, has := labels[kind][label], all[e.site]
	if code == "spine_total" && has["l1"] && has["l2"] && has["l3"] && has["l4"] && !has["l1 l4"] {
		code = "l1_l4"
	}
	if (kind == ofHip || kind == ofForearm) && !isMean {
		side = cmp.Or(side, sideIn(wordsOf(e.site)))
	}
	i := slices.IndexFunc(glossary.DXARegions, func(r glossary.Region) bool { return r.Code == code })
	if i < 0 {
		return region, "", false
	}
	return glossary.DXARegions[i], side, true
}

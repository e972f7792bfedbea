package vocabulary

import (
	"strings"
	"testing"
)

var examples = map[string]string{
	"CT ABDOMEN W CONTRAST":                        "CT ABDOMEN W CONTRAST",
	"MR Brain w/o contrast":                        "MR Brain w/o contrast",
	"t1_mprage_sag":                                "t1_mprage_sag",
	"X-ray L knee":                                 "X-ray L knee",
	"No evidence of fracture":                      "No evidence of fracture",
	"CT CHEST Jane Roe 21/04/1937 MRN 4711":        "CT CHEST [...]",
	"chest, Springfield General, 3 May, 555-0142.": "chest, [...].",
	"knee for Dr. Hand":                            "knee for [...]. [...]",
	"No zork. Zorp fracture":                       "No [...]. [...] fracture",
	"Roe, W Roe":                                   "",
	"CT4711 頭部 山田":                                 "",
	"liver@example.org":                            "liver@[...]",
	"Mother had cancer; kein Tumor?":               "[...] had cancer; [...] Tumor?",
	"chest Ⓡⓞⓔ":                                    "chest [...]",
	"AX 2.5mm b1000, 92 years":                     "AX 2.5mm b1000, [...]",
}

func nobody(string) bool { return false }

func TestLabels(t *testing.T) {
	for _, standard := range strings.Fields(`PTV_7000 PTV70 PTV_50.4Gy PTV_5040-08 PTV2_Liver_2000x3 PTV!_6996 CTVn_High GTVp1 SpinalCord_PRV05 SPINALCORD OpticNrv_L
		Glnd_Submand_R Musc_Constrict_I LN_Neck_IIA_L A_LAD V_Venacava_S VB_T12 Rib01_L Lungs-GTV Parotid~_L BrachialPlex_R CaudaEquina Bag_Bowel CN_VII_L
		Femur_Head_R rib_left_4 vertebrae_L5 lung_upper_lobe_left zPTVopt External`) {
		if got := (Vocabulary{}).CleanLabel(standard, nobody); got != standard {
			t.Errorf("%q became %q", standard, got)
		}
	}
	for text, want := range map[string]string{
		"PTV_Roe": "PTV_[...]", "RoeLiver": "", "GTV_14_09_23": "GTV_[...]", "GTV_1409": "GTV_[...]", "GTV_14.09": "GTV_[...]", "PTV_7734019": "PTV_[...]",
		"Liver 4711": "Liver [...]", "Liver 3 May": "Liver [...]", "PTV_JS": "PTV_[...]", "Segment 12": "Segment 12", "Boost Dr Lens": "Boost [...]",
	} {
		if got := (Vocabulary{}).CleanLabel(text, nobody); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestClean(t *testing.T) {
	for text, want := range examples {
		if got := (Vocabulary{}).Clean(text, nobody); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestAddedWordsStay(t *testing.T) {
	if got := With([]string{"Schädel"}).Clean("CT SCHÄDEL Müller", nobody); got != "CT SCHÄDEL [...]" {
		t.Errorf("got %q", got)
	}
	if (Vocabulary{}).Knows("CT Schädel") || !(Vocabulary{}).Knows("CT_HEAD") {
		t.Error("the built-in vocabulary is not the built-in words")
	}
}

func TestTheListHasNoNumberOrMonth(t *testing.T) {
	months := strings.Fields("jan feb mar apr may jun jul aug sep oct nov dec march april june july august")
	for word := range builtin() {
		if word != strings.ToLower(word) || strings.Trim(word, "0123456789") == "" {
			t.Errorf("%q may not be in the list", word)
		}
	}
	// OCT is also optical coherence tomography.
	if got := (Vocabulary{}).Clean(strings.Join(months, " "), nobody); got != "[...] oct [...]" {
		t.Errorf("kept %q", got)
	}
}

func FuzzClean(f *testing.F) {
	for text := range examples {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if cleaned := (Vocabulary{}).Clean(text, nobody); !(Vocabulary{}).Knows(cleaned) || cleaned != "" && cleaned != text && !strings.Contains(cleaned, Gap) {
			t.Fatalf("%q became %q", text, cleaned)
		}
		if label := (Vocabulary{}).CleanLabel(text, nobody); label != "" && label != text && !strings.Contains(label, Gap) {
			t.Fatalf("the label %q became %q", text, label)
		}
	})
}

package faces

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

var (
	// onlyHeads are said of nothing but a scan that takes in the head.
	onlyHeads = newVocabulary(`*BRAIN* SKULL* FACIAL* ORBIT* MAXILL* MANDIB* CEREB* ENCEPH* ENCEF* PITUIT* HYPOPHYS* DENTAL* MPRAGE* FMRI JAW TMJ IAC
		EYE EYES EAR EARS NOSE NASAL* PARANASAL* NASOPHAR* MOUTH SCALP CHEEK MASTOID* PETROUS TEMPORAL_BONE* INTRACRANI* CRANIUM CRANE CRANEO CRANIO CRANEAL
		*SCHAEDEL* *SCHADEL* *HIRN* GESICHT* NNH CERVEAU CERVELLO VISAGE HERSEN* SCHEDEL* HJARN* HJERNE* AIVO* MOZG* MOZEK MOZKU CZASZK* BEYIN KOPONYA*
		HEAD_NECK HEAD_AND_NECK HEADNECK* HEADANDNECK H_N H_AND_N HNC
		*WHOLEBODY* WHOLE_BODY ENTIREBODY ENTIRE_BODY TOTALBODY TOTAL_BODY FULL_BODY WB VERTEX GANZKORPER* GANZKOERPER* CORPS_ENTIER CUERPO_ENTERO CUERPO_COMPLETO CORPO_INTEIRO
		ГОЛОВН* ЧЕРЕП* ВСЕГО_ТЕЛА ВСЕ_ТЕЛО ΕΓΚΕΦΑΛ* ΚΡΑΝΙ* *頭部* *头部* *頭頸* *頭頚* *头颈* *頭蓋* *颅* *顱* *脳* *脑* *腦* *顔* *颌* *鼻* *眼* *全身*
		*두부* *두경부* *뇌* *안면* *전신* *دماغ* *جمجم* مغز *מוח* *สมอง* *मस्तिष्क* SO_NAO OTAK`)
	// heads are also said of a bone, a gland or a vessel.
	heads = newVocabulary(`HEAD* *HEAD FACE FACES SINUS* CRANI* HN CCT KOPF* TETE CABEZA CABECA TESTA HOOFD* HUVUD* HOVED HODE GLOW* HLAV* GLAVA KAFA* KRANI* KEPALA
		ГОЛОВА ГОЛОВЫ ГОЛОВИ ГЛАВА МОЗГ* ПАЗУХ* ΚΕΦΑΛ* *頭* *头* *머리* *رأس* *ראש* *ศีรษะ* *सिर*`)
	// notHeads are other things of that name.
	notHeads = regexp.MustCompile(`HEAD ?(FIRST|TO (FEET|FOOT))|CRANI(O|AL) ?CAUD\S*|OVERHEAD|(CORONARY|AORTIC|PILONIDAL) SINUS|SINUS (TARSI|OF VALSALVA|RHYTHM)|` +
		`(FEM|HUMER|RADI|ULNA|FIBULA|PANCREA|METATARS|METACARP)\S* ?HEAD|` +
		`(HEAD|TETE|CABEZA|CABECA|TESTA)( OF| THE| DU| DE| DEL| DO)* (FEM|HUMER|RADI(US|AL|O )|ULNA|FIBULA|PANCREA)|骨[頭头]|[膵胰][頭头]部?|(СПИННОГО|КОСТНОГО) МОЗГ`)

	// farParts are far enough from the face that a scan of one seldom shows it.
	farParts = newVocabulary(`CHEST* THORA* LUNG* HEART CARDIAC CORONARY* BREAST* ABD* LIVER PANCREA* KIDNEY* PELVI* PROSTATE BLADDER UTERUS RECTUM COLON
		SPINE LSPINE TSPINE SSPINE LSSPINE TLSPINE LUMBAR SACR* LWS BWS HIP HIPS FEMUR THIGH KNEE* LEG CALF ANKLE FOOT SHOULDER HUMERUS ARM ELBOW FOREARM WRIST HAND FINGER EXTREMITY`)

	animals = newVocabulary(`MUS MOUSE MICE MURINE RAT RATS RATTUS RODENT* CANIS CANINE DOG FELIS FELINE CAT SUS PIG SWINE PORCINE OVIS OVINE SHEEP CAPRA GOAT BOS BOVINE
		EQUUS EQUINE HORSE ORYCTOLAGUS RABBIT CAVIA MUSTELA FERRET HAMSTER MESOCRICETUS MACACA MACAQUE MONKEY CALLITHRIX MARMOSET PAPIO DANIO GALLUS`)
)

func saysHead(words string) bool {
	says := func(words string) bool { return onlyHeads.in(words) || heads.in(words) }
	// The pattern is slow, and can only take a match away.
	return says(words) && says(notHeads.ReplaceAllString(words, " "))
}

// A vocabulary has its terms in the form of [wordsOf], under their first two bytes.
type vocabulary map[[2]byte][]string

// newVocabulary takes terms in which * is any letters, and _ is whatever parts two words.
func newVocabulary(terms string) vocabulary {
	v := vocabulary{}
	for term := range strings.FieldsSeq(terms) {
		words := wordsOf(term)
		if strings.HasPrefix(term, "*") {
			words = words[1:]
		}
		if strings.HasSuffix(term, "*") {
			words = words[:len(words)-1]
		}
		start := [2]byte{words[0], words[1]}
		v[start] = append(v[start], words)
	}
	return v
}

func (v vocabulary) in(words string) bool {
	for i := range len(words) - 1 {
		if slices.ContainsFunc(v[[2]byte{words[i], words[i+1]}], func(term string) bool { return strings.HasPrefix(words[i:], term) }) {
			return true
		}
	}
	return false
}

// wordsOf returns the words in capitals and without accents, each between single spaces. Two spaces part the texts.
func wordsOf(texts ...string) string {
	words := make([]byte, 0, 64)
	for _, text := range texts {
		words = append(words, ' ')
		for _, r := range norm.NFKD.String(text) {
			switch {
			case r == 'ł' || r == 'Ł':
				words = append(words, 'L')
			case unicode.IsLetter(r):
				words = append(words, string(unicode.ToUpper(r))...)
			case !unicode.IsMark(r) && words[len(words)-1] != ' ':
				words = append(words, ' ')
			}
		}
		if words[len(words)-1] != ' ' {
			words = append(words, ' ')
		}
	}
	return string(words)
}

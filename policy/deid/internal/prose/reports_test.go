package prose

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Every person, place and number here is made up. The cleaner is told none of them, as if each were a stranger's.
var (
	findings = strings.Split(`The lungs are clear, without focal consolidation, pleural effusion or pneumothorax.
The cardiomediastinal silhouette is within normal limits for technique.
A 7 mm spiculated nodule in the right upper lobe has grown, and malignancy cannot be excluded.
Previously seen left basilar opacity has nearly resolved.
No intracranial hemorrhage, mass effect or midline shift is identified.
Scattered periventricular hyperintensities likely reflect chronic small vessel ischemic change.
There is a broad-based disc protrusion at L4-L5, which contacts the traversing nerve root.
The liver is mildly enlarged and diffusely hypoattenuating, in keeping with steatosis.
Several subcentimeter hypodensities in both kidneys are too small to characterize.
The appendix is not seen, but there are no secondary signs of appendicitis.
Full-thickness tear of the supraspinatus tendon with 2.1 cm of retraction.
A moderate Baker cyst is present, and the menisci are intact.
Hypermetabolic mediastinal lymphadenopathy persists, with a maximum SUV of 8.4.
The endometrium measures 9 mm and the ovaries are unremarkable.
Status post cholecystectomy, with expected prominence of the common bile duct.
Nondisplaced fracture through the waist of the scaphoid is suspected.
Findings are worrisome for osteomyelitis, although neuropathic change could look similar.
Her mother and sister both had breast cancer before menopause.
He denies chest pain but reports worsening breathlessness when climbing stairs.
Tortuous, ectatic thoracic aorta without dissection or intramural hematoma.
Mucosal thickening partly opacifies the ethmoid air cells.
Follow-up in 6 months is recommended according to the Fleischner guidelines.
Left ventricular systolic function is preserved, with an ejection fraction of 58%.
Tree-in-bud nodularity suggests an infectious bronchiolitis or aspiration.`, "\n")
	frames = strings.Split(`Findings were discussed with Dr. {family} on {date}.
Electronically signed by {given} {family}, {date}.
Compared with the study from {hospital} dated {date}.
{given} {family} was brought in after a fall near {town}.
The patient's daughter, {given}, can be reached on {phone}.
Mr {family} is a {old} year old man who lives at {street}, {town}.
MRN {number}, accession {number}.
Results were sent to {email} and faxed to {phone}.
Transferred from {town} on {date}, under {family}.
{family} reviewed the images and agrees.
Born {date}; insurance number {number}.`, "\n")
	fillers = map[string][]string{
		"given": strings.Fields("Marisol Ilse Tobias Wen Priya Olumide Siobhan Mateo Grace Will Rose Anneliese Yusuf Hana Frank June"),
		"family": strings.Fields("Quillfeather Vantongeren Okonkwo Nakamura Kowalczyk García Müller O'Halloran Smith Nguyen Patel Brown Walker Hill Young Baker " +
			"Lindqvist Haddad Fletcher Cross"),
		"town":     {"Dunmore", "Little Haddow", "Port Ellery", "Saltmarsh", "Kirkby Vale", "Neustadt", "Riverside"},
		"hospital": {"St Brendan's Hospital", "Eastgate Medical Center", "Northern General Infirmary", "the Harrowfield Clinic"},
		"street":   {"14 Larkspur Lane", "2200 West Ninth Street", "7B Mill Road"},
		"date":     {"14/09/2023", "2023-09-14", "Sept 14, 2023", "14th of September", "3 May 2021", "9/14/23", "14.09.2023", "14SEP2023", "March 2019", "20230914"},
		"phone":    {"(555) 010-0142", "+44 20 7946 0958", "555-0142", "0491 570 156"},
		"number":   {"7734019", "A-88213", "RX 44 71 90", "943 476 5919", "K2231907"},
		"email":    {"m.quill@example.org", "reports@clinic.example"},
		"old":      {"91", "97", "103"},
	}
	slot    = regexp.MustCompile(`\{\w+\}`)
	anyWord = regexp.MustCompile(`[\pL\d]+`)
	// plain are the words of an identifier that identify nothing.
	plain = strings.Fields("the of s st hospital clinic center medical")
)

// score counts the identifiers of which any part stays, and the words of the findings that do not.
func score(recase func(string) string) (leaked, identifiers, lost, words int) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from []string) string { return from[random.IntN(len(from))] }
	wordsOf := func(text string) []string { return anyWord.FindAllString(strings.ToLower(WithoutMarkers(text)), -1) }
	const reports = 500
	for range reports {
		var planted []string
		frame := pick(frames)
		lines := []string{pick(findings), slot.ReplaceAllStringFunc(frame, func(kind string) string {
			planted = append(planted, pick(fillers[strings.Trim(kind, "{}")]))
			return planted[len(planted)-1]
		}), pick(findings)}
		cleaned := strings.Split(Cleaner{IsName: func(string) bool { return false }}.Clean(recase(strings.Join(lines, "\n"))), "\n")
		for _, one := range planted {
			if identifiers++; slices.ContainsFunc(wordsOf(one), func(word string) bool {
				return !slices.Contains(plain, word) && slices.Contains(wordsOf(cleaned[1]), word)
			}) {
				leaked++
			}
		}
		for _, i := range []int{0, 2} {
			words, lost = words+len(wordsOf(lines[i])), lost+len(wordsOf(lines[i]))-len(wordsOf(cleaned[i]))
		}
	}
	return leaked, identifiers, lost, words
}

func TestGeneratedReports(t *testing.T) {
	for _, c := range []struct {
		name   string
		recase func(string) string
		// leaked and lost are the most, in percent.
		leaked, lost float64
	}{
		{"as written", strings.TrimSpace, 1, 1}, {"in capitals", strings.ToUpper, 3, 2}, {"in lower case", strings.ToLower, 3, 2},
	} {
		leaked, identifiers, lost, words := score(c.recase)
		t.Logf("%s: %d of %d identifiers stay in part, and %d of %d words of the findings are lost", c.name, leaked, identifiers, lost, words)
		if float64(100*leaked) > c.leaked*float64(identifiers) || float64(100*lost) > c.lost*float64(words) {
			t.Errorf("%s: more than %v%% stay, or more than %v%% are lost", c.name, c.leaked, c.lost)
		}
	}
}

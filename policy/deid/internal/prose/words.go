package prose

import (
	_ "embed" // for the word list
	"slices"
	"strings"

	"github.com/ringfence/ringfence/policy/deid/internal/terms"
	"github.com/ringfence/ringfence/policy/deid/internal/vocabulary"
)

//go:embed lexicon.txt
var lexiconList string

var (
	lexicon = terms.ListOf(lexiconList)
	// alsoNames are words in a sentence, and names when they have a capital.
	alsoNames = terms.ListOf(`air angle ball bell berry best bill black blood bone bright brown cherry cross day dean early field fields fine frank glass gold
		golden good grace gray green grey gross hall hand hands hard head heart hill hope house iris key king lamb large law little long love low
		major march mark marks may miles minor moon new page park post power price rich rod rose sharp short small spring stone strong swift
		wall walls ward waters weeks well wells white will wise wood young`)
	// titles come before a name. Mr and Ms are apart, since MR and ms are also a modality and a unit.
	titles    = terms.ListOf("dr drs doctor mrs miss prof professor nurse sister sir dame mme mlle herr frau sr sra")
	relatives = terms.ListOf(`wife husband son daughter mother father brother partner friend niece nephew aunt uncle grandson granddaughter
		name named called patient signed cc attn attending resident radiologist technologist physician surgeon`)
	places = terms.ListOf(`hospital hospitals clinic infirmary hospice center centre university college school institute practice surgery home
		street st road rd avenue ave lane ln drive boulevard blvd court crescent terrace way place square county city town village valley
		memorial general regional healthcare health medical`)
	beforePlace = terms.ListOf("in at from to near")

	endings = []string{"s", "es", "ed", "d", "ing", "ly", "ally", "er", "r", "est", "st", "al", "ness", "ment", "ion", "ation", "ity", "able", "ive", "ic", "less", "lessness"}
	starts  = strings.Fields(`ab anti antero bi circum contra de dis dys endo epi extra hemi hyper hypo im in infero infra inter intra ipsi ir iso juxta macro mal
		micro mid mis multi non over para peri poly post postero pre pseudo re retro semi sub super supero supra trans un under uni`)
	// medicalEndings end no surname.
	medicalEndings = strings.Fields(`itis osis oses iasis ectomy otomy ostomy oplasty oscopy opathy opathic ography ogram omegaly ectasia ectasis algia aemia emia
		plasia trophy penia rrhage rrhea rrhoea ocele olysis genic oma omas omatous otic ological ology ization isation vascular cellular`)
)

var americanSpelling = strings.NewReplacer("haem", "hem", "aemi", "emi", "oesoph", "esoph", "oede", "ede", "paed", "ped", "aesth", "esth", "pnoea", "pnea", "tumour", "tumor")

// Knows reports whether a word is plain or medical English, whatever its letter case.
func Knows(v vocabulary.Vocabulary, word string) bool {
	word = strings.ToLower(word)
	if isInflected(v, word) || len(word) >= len("oedema") && isInflected(v, americanSpelling.Replace(word)) {
		return true
	}
	const shortestRest, shortestMedical = 5, 9
	return slices.ContainsFunc(starts, func(start string) bool {
		rest, found := strings.CutPrefix(word, start)
		return found && len(rest) >= shortestRest && isInflected(v, rest)
	}) || len(word) >= shortestMedical && slices.ContainsFunc(medicalEndings, func(ending string) bool { return strings.HasSuffix(word, ending) })
}

func isListed(v vocabulary.Vocabulary, word string) bool {
	return lexicon.Has(word) || v.Has(word) || terms.Common.Has(word) || len(word) > 3 && v.IsStructure(word)
}

func isInflected(v vocabulary.Vocabulary, word string) bool {
	if isListed(v, word) {
		return true
	}
	for _, ending := range endings {
		stem, found := strings.CutSuffix(word, ending)
		if !found || len(stem) < 3 {
			continue
		}
		last := len(stem) - 1
		if isListed(v, stem) || len(ending) > 1 && (isListed(v, stem+"e") || stem[last] == 'i' && isListed(v, stem[:last]+"y") ||
			stem[last] == stem[last-1] && isListed(v, stem[:last])) || ending == "ly" && isListed(v, stem+"le") {
			return true
		}
	}
	return false
}

// mayBeSurname reports whether a word is known only by an ending that also makes names, as in Walker, Banks and Fielding.
func mayBeSurname(v vocabulary.Vocabulary, word string) bool {
	word = strings.ToLower(word)
	return alsoNames.Has(word) || !lexicon.Has(word) && !v.Has(word) && len(word) <= len("fielding") &&
		(strings.HasSuffix(word, "er") || strings.HasSuffix(word, "ers") || strings.HasSuffix(word, "man") ||
			!terms.Common.Has(word) && len(word) <= len("fields") && !strings.HasSuffix(word, "ed"))
}

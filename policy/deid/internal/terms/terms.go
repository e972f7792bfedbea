// Package terms knows the words that standards and makers put in a header. They say nothing of a
// patient who happens to have one for a name.
package terms

import (
	_ "embed" // for the lists
	"encoding/binary"
	"hash/crc32"
	"regexp"
	"slices"
	"sort"
	"strings"
	"sync"
)

//go:generate /usr/bin/python3 generate.py

var (
	//go:embed defined.txt
	definedList string
	//go:embed makers.txt
	makerList string
	//go:embed meanings_gen.txt
	meaningList string
	// checksums are the sorted CRC-32 of each code and each meaning of PS3.16.
	//go:embed codes_gen.bin
	checksums []byte
)

// A List is a set of words in lower case, which is read when it is first asked.
type List func() map[string]bool

// ListOf takes the words of text, but for the lines that start with #.
func ListOf(text string) List {
	return sync.OnceValue(func() map[string]bool {
		words := map[string]bool{}
		for line := range strings.Lines(text) {
			if !strings.HasPrefix(line, "#") {
				for word := range strings.FieldsSeq(line) {
					words[word] = true
				}
			}
		}
		return words
	})
}

// Has ignores letter case.
func (l List) Has(word string) bool { return l()[strings.ToLower(word)] }

var commonList, otherList, _ = strings.Cut(meaningList, "\n\n# Any other, which may be a person's name")

// The lists.
var (
	// Defined are the words of defined terms and units.
	Defined = ListOf(definedList)
	// Makers are the words of makers, models and private creators.
	Makers = ListOf(makerList)
	// Common are the plain words of the standard's code meanings.
	Common = ListOf(commonList)
	// Capitalised are their other words, among which are eponyms.
	Capitalised = ListOf(otherList)
)

// publicSchemes are coding schemes whose codes no site makes up, and which name no one.
var publicSchemes = strings.Fields(`99SDM ACR ASTM-SIGPURPOSE BARI BI C4 C5 CADSR CD2 CPT CTV3 DC DCM DCMUID FMA HPC I10 I10C I10P I11 I9 I9C IBSI
	ICD10 ICDO3 ISO3166_1 ISO5218_1 ISO639_1 ISO639_2 ITIS_TSN LN MA MAYOASRG MDC MDNS MGI MSH NBD NBG NCDR NCIT NDC NEU NICIP NYUMCCG PATHLEX
	PUBCHEM_CID RADELEMENT RADLEX RFC3066 RFC3881 RFC5646 RRID RXNORM SCPECG SCT SNM3 SRT UBERON UCUM UMLS`)

// IsPublicScheme reports whether a coding scheme designator is a standard's.
func IsPublicScheme(designator string) bool {
	return designator != "" && slices.Contains(publicSchemes, strings.ToUpper(designator))
}

func isListed(text string) bool {
	sum := crc32.ChecksumIEEE([]byte(text))
	at := func(i int) uint32 { return binary.BigEndian.Uint32(checksums[4*i:]) }
	i := sort.Search(len(checksums)/4, func(i int) bool { return at(i) >= sum })
	return i < len(checksums)/4 && at(i) == sum
}

// IsCode reports whether PS3.16 uses this code.
func IsCode(scheme, value string) bool {
	if scheme = strings.ToUpper(scheme); scheme == "SNM3" || scheme == "99SDM" {
		scheme = "SRT"
	}
	return isListed(scheme + " " + value)
}

// IsMeaning reports whether text is, letter case aside, the meaning of a code in PS3.16.
func IsMeaning(text string) bool {
	return isListed(strings.Join(strings.Fields(strings.ToLower(text)), " "))
}

var isoTerm = regexp.MustCompile(`^(ISO[ _](IR|2022[ _]IR)[ _]\d{1,3}|ISO_1\d{4}_\d{1,2}|GB18030|GBK)$`)

// IsISOTerm reports whether a defined term names a character set or a compression by the number of its standard.
func IsISOTerm(value string) bool { return isoTerm.MatchString(value) }

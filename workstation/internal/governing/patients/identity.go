package patients

import (
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
)

// An Identity is what a capture or a person says of a patient. Any part may be empty.
type Identity struct {
	ID, Issuer, Name, BirthDate, Postcode, Study phi.Text
	Details                                      wire.PatientDetails
}

// IdentityOf wraps what a person typed.
func IdentityOf(p wire.PatientIdentity) Identity {
	return Identity{ID: phi.New(p.ID), Issuer: phi.New(p.Issuer), Name: phi.New(p.Name), BirthDate: phi.New(p.BirthDate), Postcode: phi.New(p.Postcode)}
}

// Shown is the reverse of [IdentityOf]. A birth date that is one comes as YYYY-MM-DD.
func (i Identity) Shown() wire.PatientIdentity {
	born := i.BirthDate.Reveal()
	if date, err := time.Parse("20060102", i.born()); err == nil {
		born = date.Format(time.DateOnly)
	}
	return wire.PatientIdentity{ID: i.ID.Reveal(), Issuer: i.Issuer.Reveal(), Name: i.Name.Reveal(), BirthDate: born, Postcode: i.Postcode.Reveal()}
}

// IsNobody reports whether nothing says who it is. Such a patient may stand in for many people.
func (i Identity) IsNobody() bool { return i.ID.IsEmpty() && len(i.name()) == 0 }

func (i Identity) born() string { return lettersAndDigits(i.BirthDate.Reveal()) }

func (i Identity) postcode() string {
	code := i.Postcode.Reveal()
	if zip := zipPlusFour.FindStringSubmatch(code); zip != nil {
		code = zip[1]
	}
	// A spreadsheet drops leading zeros.
	return strings.TrimLeft(lettersAndDigits(code), "0")
}

// A name is its words without case, accents or punctuation: the family name, then the given ones.
type name []string

// name reads FAMILY^GIVEN^MIDDLE, "Family, Given Middle" and "Given Middle Family".
func (i Identity) name() (words name) {
	for form := range strings.SplitSeq(i.Name.Reveal(), "=") {
		var parts []string
		if family, given, ordered := strings.Cut(strings.ReplaceAll(form, ",", "^"), "^"); ordered {
			given, middle, _ := strings.Cut(given, "^")
			middle, _, _ = strings.Cut(middle, "^") // the rest are titles
			parts = append([]string{family}, strings.Fields(given+" "+middle)...)
		} else if parts = strings.Fields(form); len(parts) > 0 {
			parts = slices.Concat(parts[len(parts)-1:], parts[:len(parts)-1])
		}
		for _, part := range parts {
			if word := lettersAndDigits(part); word != "" {
				words = append(words, word)
			}
		}
		if len(words) > 0 {
			break
		}
	}
	return words
}

// short is the family and first given name, in either order, since clerks swap them.
func (n name) short() string {
	return strings.Join(slices.Sorted(slices.Values(n[:min(2, len(n))])), " ")
}

// agrees allows a missing middle name or an initial for it, and a family name of several words.
func (n name) agrees(other name) bool {
	if len(n) == 0 || len(other) == 0 || strings.Join(n, "") == strings.Join(other, "") || n.endsAs(other) || other.endsAs(n) {
		return true
	}
	return n.short() == other.short() &&
		(len(n) < 3 || len(other) < 3 || strings.HasPrefix(n[2], other[2]) || strings.HasPrefix(other[2], n[2]))
}

// endsAs reports whether n, read from "Given van Family", is other, read from "van Family^Given".
func (n name) endsAs(other name) bool {
	return strings.Join(n[1:], "")+n[0] == strings.Join(other[1:], "")+other[0]
}

// Admits reports whether nothing in other says that it is another person.
func (i Identity) Admits(other Identity) bool {
	return i.name().agrees(other.name()) && (i.born() == "" || other.born() == "" || i.born() == other.born())
}

// isWordForWord reports whether two identities without an id are the same in every part.
func (i Identity) isWordForWord(other Identity) bool {
	return i.ID.IsEmpty() && other.ID.IsEmpty() && slices.Equal(i.name(), other.name()) && i.born() == other.born() && i.postcode() == other.postcode()
}

// filledFrom returns i with its gaps filled, and whether it had any that other could fill.
func (i Identity) filledFrom(other Identity) (Identity, bool) {
	filled := i.fillDetails(other.Details)
	fill := func(gap *phi.Text, with phi.Text) {
		if lettersAndDigits(gap.Reveal()) == "" && lettersAndDigits(with.Reveal()) != "" {
			*gap, filled = with, true
		}
	}
	fill(&i.Name, other.Name)
	fill(&i.BirthDate, other.BirthDate)
	fill(&i.Postcode, other.Postcode)
	return i, filled
}

var (
	zipPlusFour = regexp.MustCompile(`^\s*(\d{5})-?\d{4}\s*$`)
	// The forms of Britain, Canada, the Netherlands and Japan, then ZIP codes and other plain numbers.
	postcodeForms = regexp.MustCompile(`\b([A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2}|[A-Z]\d[A-Z] ?\d[A-Z]\d|\d{4} ?[A-Z]{2}|\d{3}-\d{4}|\d{5}-\d{4}|\d{4,6})\b`)
)

// PostcodeIn returns the postcode in an address, or nothing. A number that starts a longer address is the house's.
func PostcodeIn(address phi.Text) phi.Text {
	text := strings.ToUpper(strings.TrimSpace(address.Reveal()))
	found := postcodeForms.FindAllStringIndex(text, -1)
	if len(found) == 0 {
		return phi.Text{}
	}
	last := found[len(found)-1]
	if last[0] == 0 && last[1] < len(text) {
		return phi.Text{}
	}
	return phi.New(text[last[0]:last[1]])
}

func lettersAndDigits(text string) string {
	return strings.Map(func(r rune) rune {
		isAccent := r >= 0x300 && r <= 0x36F
		if unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) && !isAccent {
			return r
		}
		return -1
	}, norm.NFD.String(fold(text)))
}

func fold(text string) string { return cases.Fold().String(norm.NFKC.String(strings.TrimSpace(text))) }

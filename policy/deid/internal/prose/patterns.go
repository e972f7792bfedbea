package prose

import (
	"regexp"
	"strings"
)

// A Kind is a kind of identifier that can be told by its form.
type Kind uint8

// The kinds, as bits.
const (
	Email Kind = 1 << iota
	SSN
	Fax
	Vehicle
	Biometric
)

const (
	month = `(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)`
	day   = `(?:[0-3]?\d(?:st|nd|rd|th)?|first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth|eleventh|twelfth)`
	// code is letters and digits, with a digit among the first few.
	code   = `(?:[A-Za-z]{1,4}[ -]?)?\d[\w/-]*(?: \d[\w/-]*)*(?-i: [A-Z]{1,3}\b)?`
	number = `(?:\s*(?:number|no|nr|num|id|is|was)\b)*[\s.:#=]*`
)

var (
	email   = regexp.MustCompile(`[\pL\d._%+'-]+@[\pL\d-]+(?:\.[\pL\d-]+)*\.\pL{2,}`)
	ssn     = regexp.MustCompile(`(?i)\b\d{3}-\d{2}-\d{4}\b|\b(?:ssn|social security)` + number + `\d{3} ?\d{2} ?\d{4}\b`)
	fax     = regexp.MustCompile(`(?i)\b(?:tele)?(?:fax|facsimile)\D{0,12}\d[\d ()./-]{5,}|\d{3}[\d ()./-]{3,}\(?fax\b|\^FX\^`)
	vehicle = regexp.MustCompile(`(?i)\b(?:vin|rego|(?:licen[cs]e|number|registration) plate|(?:vehicle|car) (?:registration|plate|id))\b` + number + code)
	body    = regexp.MustCompile(`(?i)\b(?:(?:finger|thumb|voice|palm) ?prints?|biometrics?|iris (?:code|template))\b`)
)

// KindsIn returns the kinds that text holds. It is quick on text that holds none.
func KindsIn(text string) (kinds Kind) {
	if len(text) < len("a@b.cc") {
		return 0
	}
	lower := strings.ToLower(text)
	for _, k := range [...]struct {
		kind    Kind
		likely  bool
		pattern *regexp.Regexp
	}{
		{Email, hasAny(lower, "@"), email},
		{SSN, strings.Count(lower, "-") > 1 || hasAny(lower, "ssn", "social"), ssn},
		{Fax, hasAny(lower, "fax", "facs", "^fx^"), fax},
		{Vehicle, hasAny(lower, "vin", "reg", "plate", "vehicle"), vehicle},
		{Biometric, hasAny(lower, "print", "biometric", "iris"), body},
	} {
		if k.likely && k.pattern.MatchString(text) {
			kinds |= k.kind
		}
	}
	return kinds
}

func hasAny(text string, parts ...string) bool {
	for _, part := range parts {
		if strings.Contains(text, part) {
			return true
		}
	}
	return false
}

// A pattern finds what a marker replaces: its first group, or else all that it matches. The earlier pattern wins.
type pattern struct {
	marker string
	*regexp.Regexp
}

func finding(marker, expression string) pattern {
	return pattern{marker, regexp.MustCompile(expression)}
}

var patterns = []pattern{
	{contact, email},
	finding(contact, `(?i)\b(?:https?://|www\.)[^\s<>"]*[^\s<>".,;)]`),
	finding(identifier, `(?i)\b(?:mrn|urn?|nhs|ssn|id|accession|acc|account|policy|member|medicare|insurance|licen[cs]e|serial|s/n|vin|rego|registration|`+
		`record|case|ref|phone|tel|telephone|fax|pager|bleep|ext|extension|room|bed|zip|postcode|box)\b`+number+`(`+code+`)(?:[^\w.%]|\.\D|\.?$)`),
	{identifier, vehicle},
	finding(date, `(?i)\b`+day+`(?: of)?[ ./-]*`+month+`\b(?:[ ,./'-]+\d{2,4}\b)?|\b\d{1,2}`+month+`\d{2,4}\b`),
	finding(date, `(?i)\b`+month+`\.?(?:[ /-]+(?:the )?`+day+`\b(?:,? +\d{4}\b)?|(?: of|,)?[ /'-]+\d{2,4}\b)`),
	finding(date, `\b(?:\d{4}[./-]\d{1,2}[./-]\d{1,2}|\d{1,2}[./-]\d{1,2}[./-](?:\d{4}|\d{2})|\d{1,2}[/-](?:19|20)\d\d|[0-3]?\d [01]?\d (?:19|20)\d\d)\b`),
	finding(date, `(?i)\b(?:on|since|dated?|from|until|dob|born|of):? (?:the )?([0-3]?\d/[0-3]?\d|[0-3]?\d(?:st|nd|rd|th)(?:[.,;]|$))(?:\W|$)`),
	finding(date, `\b(?:[0-3]\d/0\d|0\d/[0-3]\d|[01]?\d:[0-5]\d(?::[0-5]\d)?|(?:[1-9]|1[0-2])/(?:1[1-9]|2\d|3[01])|(?:1[1-9]|2\d|3[01])/(?:[1-9]|1[0-2])|2[0-3]:[0-5]\d(?::[0-5]\d)?)\b`),
	finding(date, `(?i)\b(?:january|february|april|june|july|august|september|october|november|december|(?:mon|tues|wednes|thurs|fri|satur|sun)day|tues|weds|thurs|christmas|easter)\b`),
	finding(date, `(?i)\b(?:in|since|last|next|until|early|late|from) (may|march)\b`),
	finding(age, `(?i)\b(9\d|1[01]\d)[ -]*(?:years?|yrs?|y/?o|y|[mf])\b`),
	finding(age, `(?i)\baged?\b\D{0,4}(9\d|1[01]\d)\b`),
	finding(identifier, `(?:\+\d{1,3}[ .-]?)?(?:\(\d{2,5}\)|\b\d{2,5})[ .-]?\d{3,4}[ .-]\d{3,4}\b|\b\d{3}-(?:\d{2}-)?\d{4}\b|\b\d{2}(?:[ .]\d{2}){4}\b|\b\d+(?:\.\d+){3,}\b`),
	finding(place, `(?i)\b\d{1,5}[a-z]? (?:[\pL'.]+ ){1,3}(?:street|road|rd|avenue|ave|lane|boulevard|blvd|terrace)\b`),
	finding(place, `\b\d{1,5}[A-Za-z]? (?:\p{Lu}[\pL'.]* ){1,3}(?:St|Drive|Court|Crescent|Way|Place|Square|Close)\b`),
	finding(place, `\b[A-Z]{1,2}\d[A-Z\d]? \d[A-Z]{2}\b|\b[A-Z]\d[A-Z] \d[A-Z]\d\b|\b[A-Z]{2,3} \d{4,5}(?:-\d{4})?\b`),
}

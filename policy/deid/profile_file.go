package deid

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
	"github.com/ringfence/ringfence/policy/deid/internal/vocabulary"
)

type profileFile struct {
	Name       string
	Extends    string
	Options    []string
	Keep       []string
	Remove     []string
	Replace    []struct{ Attribute, Value string }
	Vocabulary []string
	Photos     photoPolicy
	Pixels     pixelPolicy
}

var (
	errExtends = fault.New("profile_extends", "the profile file does not say which profile it extends",
		`add a line such as: extends = "research"`)
	errName = fault.New("profile_name", "the profile's name cannot be used",
		"give it up to 40 letters, digits, dots, dashes and underscores, and not a built-in profile's name")
	errOption = fault.New("profile_option", "the profile file has an unknown option", "use one of those listed")
	errDates  = fault.New("profile_dates", "dates cannot be both full and modified",
		"keep one of retain-full-dates and retain-modified-dates")
	errNoOptions = fault.New("profile_options", "options apply only to profiles that remove the patient's identity",
		"extend basic, safe-harbor, research or au-strict, or use keep and remove rules")
	errAttribute = fault.New("profile_attribute", "a rule names no known attribute",
		`write a keyword such as StudyDescription, a tag such as (0008,1030), or a private one such as (0019,"ACME 1.0",0A)`)
	errTwoRules = fault.New("profile_conflict", "an attribute has two rules", "keep one of them")
	errFixed    = fault.New("profile_fixed", "no rule may change an attribute that the file's structure depends on",
		"take that rule out")
	errReplacement = fault.New("profile_value", "a replacement is not a valid value for its attribute",
		"write dates as YYYYMMDD, times as HHMMSS and codes in capitals; sequences, binary and private attributes cannot be replaced")
	errWord = fault.New("profile_word", "an entry of the vocabulary is not one word", "give each word by itself, in letters and digits")
)

var (
	namePattern    = regexp.MustCompile(`^[A-Za-z0-9._-]{1,40}$`)
	tagPattern     = regexp.MustCompile(`^\(?([[:xdigit:]]{4}) *,? *([[:xdigit:]]{4})\)?$`)
	privatePattern = regexp.MustCompile(`^\(([[:xdigit:]]{3}[13579bdfBDF]) *, *"([^"]+)" *, *([[:xdigit:]]{2})\)$`)
)

// Load returns a built-in profile by its name, or else reads a TOML file that
// extends one. docs/reference/deidentification.md describes the file.
func Load(nameOrPath string) (*Profile, error) {
	p, err := Builtin(nameOrPath)
	if err == nil || !strings.ContainsAny(nameOrPath, `./\`) {
		return p, err
	}
	var file profileFile
	// No environment prefix: the file alone says what is removed.
	if err := settings.Load(nameOrPath, "", &file); err != nil {
		return nil, err
	}
	return file.compile()
}

func (f *profileFile) compile() (*Profile, error) {
	b, err := f.base()
	if err != nil {
		return nil, err
	}
	extends := b.name
	// The name goes into every output and trace, so the file's own name is not used.
	b.name = cmp.Or(strings.TrimSpace(f.Name), extends+"-custom")
	if _, err := baseNamed(b.name); err == nil || !namePattern.MatchString(b.name) {
		return nil, errName
	}
	if err := f.Photos.check(); err != nil {
		return nil, err
	}
	p := b.compile()
	p.photos, p.pixels, p.dicomOnly = f.Photos, f.Pixels, false
	p.extends, p.private = extends, map[ps315.Private]action{}
	for i, word := range f.Vocabulary {
		if f.Vocabulary[i] = strings.TrimSpace(word); !vocabulary.IsWord(f.Vocabulary[i]) {
			return nil, errWord.With("entry", int64(i+1))
		}
	}
	p.vocabulary = vocabulary.With(f.Vocabulary)
	for act, names := range [][]string{actRemove: f.Remove, actKeep: f.Keep} {
		for _, name := range names {
			if err := p.choose(name, action(act), ""); err != nil {
				return nil, err
			}
		}
	}
	for _, replace := range f.Replace {
		if err := p.choose(replace.Attribute, actReplace, replace.Value); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func (f *profileFile) base() (base, error) {
	if f.Extends == "" {
		return base{}, errExtends
	}
	b, err := baseNamed(f.Extends)
	if err != nil {
		return b, err
	}
	var added ps315.Options
	for _, name := range f.Options {
		option, err := optionNamed(name)
		if err != nil {
			return b, err
		}
		if added |= option; option == forReports {
			b.reports = true
		}
	}
	const dates = ps315.RetainFullDates | ps315.RetainModifiedDates
	switch {
	case added != 0 && b.purpose != hideEveryone:
		return b, errNoOptions
	case added&dates == dates:
		return b, errDates
	case added.Has(dates):
		b.options, b.yearsOnly = b.options&^dates, false
	}
	b.options |= added
	return b, nil
}

// reportsOption is no option of PS3.15. It is a way to carry out the two of forReports.
const (
	reportsOption = "clean-reports"
	forReports    = ps315.CleanDescriptors | ps315.CleanStructuredContent
)

func optionNamed(name string) (ps315.Options, error) {
	names, wanted := []string{reportsOption}, strings.ReplaceAll(strings.TrimSpace(name), "_", "-")
	if strings.EqualFold(wanted, reportsOption) {
		return forReports, nil
	}
	for _, o := range optionTable {
		if strings.EqualFold(o.name, wanted) {
			return o.option, nil
		}
		names = append(names, o.name)
	}
	return 0, errOption.About(name + "; the options are " + strings.Join(names, ", "))
}

// Replacing returns a profile that also sets an attribute, named by its keyword
// or tag, to value. Under internal-repair, that is a clinical correction.
func (p *Profile) Replacing(attribute, value string) (*Profile, error) {
	next := *p
	next.rules, next.additions = maps.Clone(p.rules), slices.Clone(p.additions)
	if err := next.choose(attribute, actReplace, value); err != nil {
		return nil, err
	}
	return &next, nil
}

// choose puts a rule of the user's in place of the profile's.
func (p *Profile) choose(name string, act action, value string) error {
	name = strings.TrimSpace(name)
	if parts := privatePattern.FindStringSubmatch(name); parts != nil {
		return p.choosePrivate(name, ps315.Private{Creator: parts[2], Group: parseHex(parts[1]), Element: uint8(parseHex(parts[3]))}, act)
	}
	a, known := attributeNamed(name)
	if !known {
		return errAttribute.About(name)
	}
	r := *p.rules[a.Tag]
	switch {
	case r.chosen:
		return errTwoRules.About(a.Keyword)
	case isStructural(a.Tag):
		return errFixed.About(a.Keyword)
	case act == actKeep:
		p.namesPatient = p.namesPatient || r.action != actKeep && isDirectIdentifier(a)
		r.grounds = grounds{userRetained, fromUser}
	case act == actReplace:
		replacement, valid := newValue(a, value)
		if !valid {
			return errReplacement.About(a.Keyword + ", which is " + a.VR.String())
		}
		r.replacement, r.grounds = &replacement, grounds{userCorrection, fromUser}
		p.additions = append(p.additions, a.Tag)
	default:
		r.grounds = grounds{kindOfIdentifier(a), fromUser}
	}
	r.action, r.chosen = act, true
	p.rules[a.Tag] = &r
	return nil
}

func (p *Profile) choosePrivate(name string, private ps315.Private, act action) error {
	if _, ruled := p.private[private]; ruled {
		return errTwoRules.About(name)
	}
	if act == actReplace {
		return errReplacement.About(name)
	}
	p.private[private] = act
	return nil
}

// parseHex is for digits that a pattern has matched.
func parseHex(digits string) uint16 {
	number, _ := strconv.ParseUint(digits, 16, 16)
	return uint16(number)
}

func attributeNamed(name string) (dicom.Attribute, bool) {
	if parts := tagPattern.FindStringSubmatch(name); parts != nil {
		return dicom.Lookup(tag.New(parseHex(parts[1]), parseHex(parts[2])))
	}
	for a := range dicom.Attributes() {
		if strings.EqualFold(a.Keyword, name) {
			return a, true
		}
	}
	return dicom.Attribute{}, false
}

func isStructural(t tag.Tag) bool {
	return t.Group() < 0x0008 || t.Group() == tag.PixelData.Group() || slices.Contains([]tag.Tag{
		tag.SpecificCharacterSet, tag.SOPClassUID, tag.SOPInstanceUID, tag.Rows, tag.Columns, tag.BitsAllocated,
		tag.SamplesPerPixel, tag.NumberOfFrames, tag.PatientIdentityRemoved, tag.DeidentificationMethod,
		tag.DeidentificationMethodCodeSequence,
	}, t)
}

// isDirectIdentifier reports whether an attribute is on Safe Harbor's list by its nature,
// where a description is only by accident.
func isDirectIdentifier(a dicom.Attribute) bool {
	switch {
	case a.VR == dicom.TM || a.VR == dicom.AS || containsAny(a.Keyword, "Description", "Institution"):
		return a.Tag == tag.InstitutionAddress
	case a.VR == dicom.UI || a.Tag == tag.EncryptedAttributesSequence:
		return true
	}
	return kindOfIdentifier(a) != hipaaUniqueID || strings.HasSuffix(a.Keyword, "ID") || strings.HasSuffix(a.Keyword, "Identifier")
}

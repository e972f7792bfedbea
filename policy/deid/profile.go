package deid

import (
	"cmp"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
	"github.com/ringfence/ringfence/policy/deid/internal/vocabulary"
)

// A purpose is whose identity a profile removes.
type purpose uint8

const (
	hideEveryone purpose = iota
	hideStaff
	hideNobody
)

// A base is the definition of a built-in profile.
type base struct {
	name, summary string
	purpose       purpose
	options       ps315.Options
	// yearsOnly makes a modified date its year, where it would be shifted.
	yearsOnly bool
	// reports keeps the sentences of long text, where cleaning would keep its clinical words alone.
	reports bool
	// strict also hides the make and model of equipment, and cites Australian grounds.
	strict bool
	// dicomOnly holds plain photos, of which PS3.15 says nothing.
	dicomOnly bool
	// own are the grounds for what sets the profile apart from the Basic Profile.
	own grounds
}

var bases = []base{
	{
		name: "basic", summary: "The PS3.15 Basic Profile with no options: no dates, no descriptions.",
		dicomOnly: true, own: grounds{whitelisted, fromPS315},
	},
	{
		name: "safe-harbor", summary: "Keeps years, the intervals within a study, sex, size and age up to 90. The default.",
		options: ps315.RetainModifiedDates | ps315.RetainPatientCharacteristics, yearsOnly: true,
		own: grounds{profileSafeHarbor, fromSafeHarbor},
	},
	{
		name: "research", summary: "Keeps intervals, cleaned text and safe private attributes. Needs an expert determination.",
		options: ps315.RetainModifiedDates | ps315.RetainPatientCharacteristics | ps315.CleanDescriptors |
			ps315.CleanStructuredContent | ps315.RetainSafePrivate,
		own: grounds{profileResearch, fromResearch},
	},
	{
		name: "au-strict", summary: "As basic, and hides the equipment's make, model and software too.",
		strict: true, own: grounds{profileAUStrict, fromAUStrict},
	},
	{
		name: "foi-legal", summary: "Keeps the patient's identity and all UIDs, and removes staff. Stays in Ring 1.",
		purpose: hideStaff, options: ps315.RetainUIDs, own: grounds{profileFOILegal, fromFOILegal},
	},
	{
		name: "foi-patient", summary: "Keeps the patient's identity, removes staff and gives new UIDs. Stays in Ring 1.",
		purpose: hideStaff, own: grounds{profileFOIPatient, fromFOIPatient},
	},
	{
		name: "internal-repair", summary: "Keeps everything, repairs the encoding and applies corrections. Stays in Ring 1.",
		purpose: hideNobody, options: ps315.RetainUIDs, own: grounds{profileRepair, fromRepair},
	},
}

// A Profile is the rule for every attribute. It cannot be changed, and may be shared.
type Profile struct {
	base
	extends    string
	rules      map[tag.Tag]*rule
	private    map[ps315.Private]action
	vocabulary vocabulary.Vocabulary
	photos     photoPolicy
	pixels     pixelPolicy
	// namesPatient is set if a rule keeps a direct identifier.
	namesPatient bool
	// additions are the attributes that a replace rule adds if they are absent.
	additions []tag.Tag
}

var errProfileName = fault.New("unknown_profile", "no profile has that name",
	"use basic, safe-harbor, research, au-strict, foi-legal, foi-patient, internal-repair or the path of a .toml file")

// Builtin returns the profile with one of the [Names]. The empty name is safe-harbor.
func Builtin(name string) (*Profile, error) {
	b, err := baseNamed(cmp.Or(name, "safe-harbor"))
	if err != nil {
		return nil, err
	}
	return b.compile(), nil
}

// Names returns the names of the built-in profiles.
func Names() []string {
	names := make([]string, len(bases))
	for i, b := range bases {
		names[i] = b.name
	}
	return names
}

func baseNamed(name string) (base, error) {
	for _, b := range bases {
		if strings.EqualFold(b.name, strings.TrimSpace(name)) {
			return b, nil
		}
	}
	return base{}, errProfileName.About(name)
}

func (b base) compile() *Profile {
	p := &Profile{base: b, rules: make(map[tag.Tag]*rule, 6000), namesPatient: b.purpose != hideEveryone}
	for attribute := range dicom.Attributes() {
		r := b.ruleFor(attribute)
		p.rules[attribute.Tag] = &r
	}
	return p
}

// Name returns the profile's name.
func (p *Profile) Name() string { return p.name }

// GivesCodes reports whether the patient's id becomes a code, which [Subject.Code] can set.
func (p *Profile) GivesCodes() bool { return p.rules[tag.PatientID].action == actPseudonym }

// ShiftsDates reports whether dates move by a number of days, which [Subject.ShiftDays] can set.
func (p *Profile) ShiftsDates() bool { return p.options.Has(ps315.RetainModifiedDates) && !p.yearsOnly }

// KeepsIdentity reports whether the output must stay in Ring 1: it names the
// patient, or has original UIDs, full dates or the serial numbers of devices.
func (p *Profile) KeepsIdentity() bool {
	return p.namesPatient || p.options.Has(ps315.RetainUIDs|ps315.RetainFullDates|ps315.RetainDeviceIdentity)
}

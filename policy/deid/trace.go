package deid

import (
	"encoding/hex"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// A Trace is the decisions made on one file. It holds no value and no original
// UID, and cannot be changed.
type Trace struct {
	profile string
	// subjects are the keyed stand-ins of the study, series and instance, by scope.
	subjects [3][16]byte
	entries  []entry
}

type checksum [8]byte

// A verdict is a decision without its evidence.
type verdict struct {
	tag     tag.Tag
	scope   scope
	outcome outcome
	target  targetType
	grounds
}

// packed returns v as a number, which is a faster key to a map.
func (v verdict) packed() uint64 {
	return uint64(v.tag)<<32 | uint64(v.scope)<<28 | uint64(v.outcome)<<24 | uint64(v.target)<<16 | uint64(v.cause)<<8 | uint64(v.source)
}

type entry struct {
	verdict
	count         uint32
	before, after checksum
	// rule and region are for pixels alone. A region is x, y, width and height.
	rule   pixelRule
	region [4]uint32
}

// A Decision is what was done to one attribute, wherever it occurs in the file.
// Its enumerations are listed in docs/reference/deidentification.md.
type Decision struct {
	Scope      string `json:"scope_level"`
	Action     string `json:"action_type"`
	TargetType string `json:"target_type"`
	Target     string `json:"target_name"`
	Reason     string `json:"reason_code"`
	Source     string `json:"rule_source"`
	// Rule says, of pixels, what found the mask or what cast doubt on the image.
	Rule string `json:"rule,omitempty"`
	// Region is a mask's x, y, width and height.
	Region [4]uint32 `json:"region,omitzero" required:"false"`
	// Count is how many times it was done.
	Count int `json:"count"`
	// Before and After are keyed checksums of the values that were changed.
	Before string `json:"checksum_before,omitempty"`
	After  string `json:"checksum_after,omitempty"`
}

// A Filter picks decisions by their codes, in any letter case. An empty field picks all.
type Filter struct{ Reason, Action string }

var errFilter = fault.New("trace_filter", "no decision has that code", "use one such as REMOVED or HIPAA_18_NAME, from docs/reference/deidentification.md")

// Validate returns an error that lists the codes if f has an unknown one.
func (f Filter) Validate() error {
	if f.Action != "" && !slices.Contains(outcomeNames, strings.ToUpper(f.Action)) {
		return errFilter.About("the actions are " + strings.Join(outcomeNames, ", "))
	}
	if f.Reason != "" && !slices.Contains(causeNames, strings.ToUpper(f.Reason)) {
		return errFilter.About("the reasons are " + strings.Join(slices.Sorted(slices.Values(causeNames)), ", "))
	}
	return nil
}

// Match reports whether f picks d.
func (f Filter) Match(d Decision) bool {
	return (f.Reason == "" || strings.EqualFold(f.Reason, d.Reason)) && (f.Action == "" || strings.EqualFold(f.Action, d.Action))
}

// Profile returns the name of the profile that was applied.
func (t *Trace) Profile() string { return t.profile }

// UIDs returns the new UIDs of the study, series and instance, or "" for each if
// the file was not read. Where a profile keeps the original UIDs, these are the
// ones that would have replaced them.
func (t *Trace) UIDs() (study, series, instance string) {
	if t.subjects == [3][16]byte{} {
		return "", "", ""
	}
	return dicom.UIDFrom(t.subjects[scopeStudy]), dicom.UIDFrom(t.subjects[scopeSeries]), dicom.UIDFrom(t.subjects[scopeInstance])
}

// HeldBy returns the name of the attribute for which a file was held as [ReasonIdentifierRemains], or "".
func (t *Trace) HeldBy() string {
	for i := range t.entries {
		if e := &t.entries[i]; e.verdict == holdingVerdict(e.tag) {
			return dicom.Name(e.tag)
		}
	}
	return ""
}

// Holding returns t with the attribute for which other, a later look at the same file, was held.
func (t *Trace) Holding(other *Trace) *Trace {
	both := *t
	for _, e := range other.entries {
		if e.verdict == holdingVerdict(e.tag) {
			both.entries = append(slices.Clone(t.entries), e)
		}
	}
	return &both
}

func holdingVerdict(t tag.Tag) verdict {
	return verdict{tag: t, scope: scopeInstance, outcome: retained, target: targetTag, grounds: grounds{hipaaUniqueID, fromModality}}
}

// Decisions yields the decisions that filter picks, in the order in which they were first made.
func (t *Trace) Decisions(filter Filter) iter.Seq[Decision] {
	return func(yield func(Decision) bool) {
		for i := range t.entries {
			if d := t.entries[i].decision(); filter.Match(d) && !yield(d) {
				return
			}
		}
	}
}

func (e *entry) decision() Decision {
	d := Decision{
		Scope: scopeNames[e.scope], Action: outcomeNames[e.outcome], TargetType: targetTypeNames[e.target],
		Reason: causeNames[e.cause], Source: sourceNames[e.source], Count: int(e.count),
		Before: e.before.String(), After: e.after.String(), Rule: pixelRuleNames[e.rule], Region: e.region,
	}
	switch {
	case e.target == targetPrivateGroup:
		d.Target = fmt.Sprintf("(%04X,xxxx)", e.tag.Group())
	case e.outcome == masked:
		d.Target = fmt.Sprintf("PixelRegion[%d]", uint32(e.tag)) // a mask has its number there
	default:
		d.Target = dicom.Name(e.tag)
	}
	return d
}

func (c checksum) String() string {
	if c == (checksum{}) {
		return ""
	}
	return hex.EncodeToString(c[:])
}

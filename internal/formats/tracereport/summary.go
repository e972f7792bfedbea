// Package tracereport counts the decisions of a stored trace, and prints them as a PDF.
package tracereport

import (
	"time"

	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// A tally counts by a pair of codes.
type tally map[[2]string]int

// A Summary is the counts of the files that were added to it.
type Summary struct {
	// Study and Event, if set, are the ids of the stored study and of the audit event that the summary is about.
	Study, Event rings.ID

	filter           deid.Filter
	first, last      time.Time
	files, decisions int
	profiles         map[string]bool

	outcomes, metadata, pixels, reasons, sources tally
}

// New returns an empty summary. It names filter, which the caller applies.
func New(filter deid.Filter) *Summary {
	return &Summary{
		filter: filter, profiles: map[string]bool{},
		outcomes: tally{}, metadata: tally{}, pixels: tally{}, reasons: tally{}, sources: tally{},
	}
}

// A File is what became of one input.
type File struct {
	Time           time.Time
	Profile        string
	Status, Reason rings.Code
	Decisions      []deid.Decision
}

// Add counts a file.
func (s *Summary) Add(r File) {
	if s.files++; !r.Time.IsZero() && (s.first.IsZero() || r.Time.Before(s.first)) {
		s.first = r.Time
	}
	if r.Time.After(s.last) {
		s.last = r.Time
	}
	if r.Profile != "" {
		s.profiles[r.Profile] = true
	}
	s.outcomes[[2]string{string(r.Status), explain(r.Reason)}]++
	for _, d := range r.Decisions {
		s.decisions += d.Count
		if d.TargetType == "PIXEL_REGION" {
			s.pixels[[2]string{d.Action, describePixels(d)}] += d.Count
		} else {
			s.metadata[[2]string{d.Action, targets[d.TargetType]}] += d.Count
		}
		s.reasons[[2]string{d.Reason}] += d.Count
		s.sources[[2]string{d.Source}] += d.Count
	}
}

var targets = map[string]string{"TAG": "attributes", "PRIVATE_TAG_GROUP": "private attributes", "UID": "UIDs", "DATE_VALUE": "dates and times"}

func explain(reason rings.Code) string {
	if why, _, known := deid.Explain(reason); known {
		return why
	}
	return string(reason)
}

func describePixels(d deid.Decision) string {
	switch {
	case d.Action == "MASKED":
		return "regions, by the rule " + d.Rule
	case d.Rule == "defaced":
		return "images from which part of a face or an ear was cut"
	case d.Action == "REMOVED":
		return "comments, application data and overlays inside pixel data"
	case d.Rule == "measurement":
		return "lines of measurements and known labels"
	case d.Reason == "USER_OVERRIDE_RETAINED":
		return "files that may show identity, released by the operator's choice"
	case d.Rule != "" && d.Reason == "SYSTEM_DIAGNOSTIC_PRESERVED":
		return "images searched for text, and unchanged outside their masks"
	case d.Reason == "BURNED_IN_MODALITY_RULE":
		return "files that may show identity, held in Ring 1"
	}
	return "images released with their pixel values unchanged"
}

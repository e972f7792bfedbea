package deid

import (
	"encoding/binary"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/subject"
)

const (
	clockLayout = "150405"
	oneDay      = 24 * time.Hour
	// studyStartsAt leaves half a day on either side, so that an injection and its scan stay on one date.
	studyStartsAt = 12 * time.Hour
	// longestStudy is how far from its start an event can be part of a study. Any other keeps its year alone.
	longestStudy = 30 * oneDay
)

// studyEvents are the dates of what happens in a study, each with its time.
var studyEvents = map[tag.Tag]tag.Tag{
	tag.StudyDate: tag.StudyTime, tag.SeriesDate: tag.SeriesTime, tag.AcquisitionDate: tag.AcquisitionTime, tag.ContentDate: tag.ContentTime,
	tag.PerformedProcedureStepStartDate: tag.PerformedProcedureStepStartTime, tag.PerformedProcedureStepEndDate: tag.PerformedProcedureStepEndTime,
}

// isStudyEvent reports whether an attribute says when something was done in a study.
func isStudyEvent(a dicom.Attribute) bool {
	for day, clock := range studyEvents {
		if a.Tag == day || a.Tag == clock {
			return true
		}
	}
	return a.Tag == tag.DateTime || a.Tag == tag.ObservationDateTime || (a.VR == dicom.TM || a.VR == dicom.DT) &&
		hasPrefix(a.Keyword, "Acquisition", "StartAcquisition", "EndAcquisition", "FrameAcquisition", "FrameReference", "Radiopharmaceutical",
			"DecayCorrection", "ContrastBolus", "InterventionDrug", "FunctionalSyncPulse", "SubstanceAdministration")
}

// A studyClock moves a study to noon on 1 January of its year. What happens in it keeps its distance from the start.
type studyClock struct {
	// day is the midnight before the study.
	day, start, movedTo time.Time
	// zone is the offset from UTC of the values that state none, or "".
	zone string
	// atNight says that midnight may be a real time in this study.
	atNight bool
}

func (s *scrubber) clock() *studyClock {
	if s.studyClock != nil {
		return s.studyClock
	}
	data := s.capture.Data()
	start := subject.Start{Day: s.Subject.StartDate, Clock: s.Subject.StartTime, Stated: true}
	if start.Day == "" && start.Clock == "" {
		start = subject.StartOf(data)
	}
	first, _ := parseDate(start.Day)
	sinceMidnight, _, ok := parseClock(start.Clock)
	const night = 4 * time.Hour
	atNight := ok && start.Stated && (sinceMidnight < night || sinceMidnight > oneDay-night)
	if !ok || !start.Stated {
		// One series cannot tell when the others were, so all of them move by one secret amount.
		sinceMidnight = studyStartsAt - time.Duration(binary.BigEndian.Uint64(s.of(forClock, data.Text(tag.StudyInstanceUID)))%uint64(oneDay/time.Second))*time.Second
	}
	s.studyClock = &studyClock{
		day: first.day, start: first.day.Add(sinceMidnight), movedTo: time.Date(first.day.Year(), 1, 1, 0, 0, 0, 0, time.UTC).Add(studyStartsAt),
		zone: data.Text(tag.TimezoneOffsetFromUTC), atNight: atNight,
	}
	return s.studyClock
}

// parseClock returns a time of day in whole seconds, and its fraction as it was written.
func parseClock(text string) (sinceMidnight time.Duration, fraction string, ok bool) {
	whole, fraction, hasFraction := strings.Cut(strings.ReplaceAll(text, ":", ""), ".")
	if !isClock(text) || whole == "" || len(whole)%2 == 1 {
		return 0, "", false
	}
	for i, unit := range []time.Duration{time.Hour, time.Minute, time.Second}[:len(whole)/2] {
		count, _ := strconv.Atoi(whole[2*i : 2*i+2])
		sinceMidnight += time.Duration(count) * unit
	}
	if hasFraction && fraction != "" {
		fraction = "." + fraction
	}
	return sinceMidnight, fraction, sinceMidnight <= oneDay
}

// isUnknown finds the zeros that stand for a time that was not known. Moved, they would show how far the others were.
func (c *studyClock) isUnknown(clock string) bool { return !c.atNight && isMidnight(clock) }

func isMidnight(clock string) bool { return strings.Trim(clock, "0:.") == "" }

// moveTime is for a TM value, which has no date to carry into.
func (c *studyClock) moveTime(value string) (string, bool) {
	if c.isUnknown(value) {
		return value, true
	}
	sinceMidnight, fraction, ok := parseClock(value)
	return c.movedTo.Add(sinceMidnight-c.start.Sub(c.day)).Format(clockLayout) + fraction, ok
}

// moveDate is for a DT value, or a DA value with the time that goes with it. It reports false for one that is no part of the study.
func (c *studyClock) moveDate(value string, vr dicom.VR, itsTime string) (string, bool) {
	d, ok := parseDate(value)
	if !ok || d.digits < len(dateLayout) || isLongAgo(d) || d.day.Sub(c.start).Abs() > longestStudy {
		return "", false
	}
	var zone string
	if vr == dicom.DT {
		if itsTime = d.rest; strings.ContainsAny(itsTime, "+-") {
			itsTime, zone = d.rest[:len(d.rest)-len("+HHMM")], d.rest[len(d.rest)-len("+HHMM"):]
		}
	}
	sinceMidnight, fraction, hasTime := parseClock(itsTime)
	if !hasTime || c.isUnknown(itsTime) {
		return c.movedTo.Add(d.day.Sub(c.day)).Format(dateLayout), true
	}
	moved := c.movedTo.Add(d.day.Add(sinceMidnight).Sub(c.start) + between(zone, c.zone))
	if vr == dicom.DT {
		return moved.Format(dateLayout+clockLayout) + fraction, true
	}
	return moved.Format(dateLayout), true
}

// between returns what is added to a time in one zone to give it in another, or 0 unless both are known.
func between(from, to string) time.Duration {
	a, fromErr := time.Parse("-0700", from)
	b, toErr := time.Parse("-0700", to)
	if fromErr != nil || toErr != nil {
		return 0
	}
	return a.Sub(b)
}

// keepInterval moves a value with its study. A date that is no part of the study becomes its year.
func (s *scrubber) keepInterval(e *dicom.Element, itsTime string) bool {
	if e.Tag == tag.StudyTime && isMidnight(e.Text()) {
		return true
	}
	if e.Tag == tag.StudyDate && isMidnight(itsTime) {
		itsTime = ""
	}
	return mapValues(e, func(value string) (string, bool) {
		if e.VR == dicom.TM {
			return s.clock().moveTime(value)
		}
		if moved, ok := s.clock().moveDate(value, e.VR, itsTime); ok {
			return moved, true
		}
		return s.age.yearOf(value, e)
	})
}

package deid_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func TestSafeHarborKeepsTheIntervalsOfAStudyAndNotItsTimeOfDay(t *testing.T) {
	options := under(t, "safe-harbor")
	const layout = "20060102150405"
	rapid.Check(t, func(rt *rapid.T) {
		start := time.Date(2023, 1, 1, 0, 0, 1, 0, time.UTC).Add(time.Duration(rapid.IntRange(0, 365*1440-1).Draw(rt, "minute")) * time.Minute)
		after := time.Duration(rapid.IntRange(-5*1440, 5*1440).Draw(rt, "later")) * time.Minute
		event := start.Add(after).Format(layout)
		out := scrub(t, scan().SetText(tag.StudyDate, start.Format(layout)[:8]).SetText(tag.StudyTime, start.Format(layout)[8:]).
			SetText(tag.SeriesDate, event[:8]).SetText(tag.SeriesTime, event[8:]+".5").SetText(tag.AcquisitionDateTime, event+"-0500").
			SetText(tag.DateOfLastCalibration, "20221130").SetText(tag.TimeOfLastCalibration, "0800").SetText(tag.ContentDate, "20220607"), options)
		moved := time.Date(2023, 1, 1, 12, 0, 0, 0, time.UTC).Add(after).Format(layout)
		expect(t, out.DataSet, values{
			tag.StudyDate: "20230101", tag.StudyTime: "120000", tag.SeriesDate: moved[:8], tag.SeriesTime: moved[8:] + ".5", tag.AcquisitionDateTime: moved,
			tag.DateOfLastCalibration: "20220101", tag.TimeOfLastCalibration: absent, tag.ContentDate: "20220101",
		})
	})
}

func TestSeriesOfAStudyWithoutATimeMoveTogether(t *testing.T) {
	var moved []time.Time
	for _, clock := range []string{"091500", "101500"} {
		out := scrub(t, scan().SetText(tag.StudyTime, "000000").SetText(tag.SeriesDate, "20250314").SetText(tag.SeriesTime, clock), under(t, "safe-harbor"))
		moved = append(moved, Must(time.Parse("20060102150405", out.Text(tag.SeriesDate)+out.Text(tag.SeriesTime))))
		if out.Text(tag.SeriesTime)[2:] == clock[2:] || out.Text(tag.StudyDate) != "20250101" || out.Text(tag.StudyTime) != "000000" {
			t.Error("the time of day can be told, or the study has left 1 January")
		}
	}
	if moved[1].Sub(moved[0]) != time.Hour {
		t.Error("the interval has changed")
	}
}

func TestAnInfantsAge(t *testing.T) {
	for born, want := range map[string]string{"20250314": "000D", "20250302": "012D", "20241214": "090D", "20241115": "003M", "20220315": "035M", "20220314": "003Y"} {
		expect(t, scrub(t, scan().SetText(tag.PatientBirthDate, born).Remove(tag.PatientAge), under(t, "research")).DataSet, values{tag.PatientAge: want})
	}
	expect(t, scrub(t, scan().SetText(tag.PatientBirthDate, "20250302").SetText(tag.PatientAge, "000Y"), under(t, "research")).DataSet, values{tag.PatientAge: "012D"})
}

func TestPrivateDatesThatARuleKeepsMoveWithTheOthers(t *testing.T) {
	day, moment, asText := tag.New(0x19, 0x1001), tag.New(0x19, 0x1002), tag.New(0x19, 0x1003)
	data := scan().Put(text(tag.New(0x19, 0x10), dicom.LO, "ACME")).
		Put(text(day, dicom.DA, "20250316")).Put(text(moment, dicom.DT, "20250314111112.00")).Put(text(asText, dicom.LO, "20250316"))
	for _, syntax := range []dicom.Syntax{dicom.ExplicitLittle, dicom.ImplicitLittle} {
		for _, base := range []string{"research", "safe-harbor", "basic"} {
			out := scrubBytes(t, encode(t, data, syntax), under(t, profileFile(t, `keep = ['(0019,"ACME",01)', '(0019,"ACME",02)', '(0019,"ACME",03)']`+"\nextends = '"+base+"'")))
			series, later := out.Text(tag.SeriesDate), out.Text(tag.StudyDate)+"111112.00"
			switch base {
			case "safe-harbor":
				later = "20250101130000.00"
			case "basic":
				series, later = "", ""
			}
			for attribute, want := range map[tag.Tag]string{day: series, moment: later, asText: series} {
				if got := strings.Trim(string(out.Get(attribute).Value), " \x00"); got != want {
					t.Errorf("%s: %s is %q, want %q", base, attribute, got, want) //phicheck:allow made-up values
				}
			}
		}
	}
}

func TestAnIdentifierInKeptBinaryDataHoldsTheFileAndIsNamed(t *testing.T) {
	out := scrub(t, scan().Put(text(tag.New(0x29, 0x10), dicom.LO, "ACME")).Put(text(tag.New(0x29, 0x1020), dicom.OB, "uid 1.2.3.2025031410")),
		under(t, profileFile(t, "extends = 'research'\nkeep = ['(0029,\"ACME\",20)']")))
	var stored deid.Trace
	Must(0, stored.UnmarshalBinary(Must(out.Trace.MarshalBinary())))
	if out.Reason != deid.ReasonIdentifierRemains || stored.HeldBy() != "(0029,1020)" || scrub(t, scan(), under(t, "research")).Trace.HeldBy() != "" {
		t.Errorf("%s as %q, for %q", out.Status, out.Reason, stored.HeldBy())
	}
}

func TestAPrivateValueOfAnotherFormDoesNotStay(t *testing.T) {
	direction, name := tag.New(0x19, 0x10BB), tag.New(0x19, 0x109C)
	for _, c := range [][4]string{{"0.6", "epi2", "0.6", "epi2"}, {"Zedekiah", "/home/zed/epi", absent, absent}} {
		out := scrub(t, scan().Put(text(tag.New(0x19, 0x10), dicom.LO, "GEMS_ACQU_01")).Put(text(direction, dicom.DS, c[0])).Put(text(name, dicom.LO, c[1])), under(t, "research"))
		expect(t, out.DataSet, values{direction: c[2], name: c[3]})
	}
	expect(t, scrub(t, scan().SetText(tag.ImageComments, "b=1000(0.600,-0.800,0.000) Zedekiah"), under(t, "research")).DataSet,
		values{tag.ImageComments: "b=1000(0.600,-0.800,0.000) [...]"})
}

func TestAFileWhoseContentIsAllPrivateIsHeld(t *testing.T) {
	const rawData, spectroscopy, plan = "1.2.840.10008.5.1.4.1.1.66", "1.2.840.10008.5.1.4.1.1.4.2", "1.2.840.10008.5.1.4.1.1.481.5"
	of := func(class string, size int) *dicom.DataSet {
		return scan().Remove(tag.PixelData).SetText(tag.SOPClassUID, class).Put(text(tag.New(0x407, 0x10), dicom.LO, "ACME")).
			Put(dicom.Element{Tag: tag.New(0x407, 0x1006), VR: dicom.OB, Value: make([]byte, size)})
	}
	research, kept := under(t, "research"), under(t, profileFile(t, "extends = 'research'\nkeep = ['(0407,\"ACME\",06)']"))
	reviewed, atGate := research, research
	reviewed.Reviewed, atGate.HeaderOnly = true, true
	approved := atGate
	approved.Pixels = deid.PixelsMask
	for i, c := range []struct {
		data    *dicom.DataSet
		options deid.Options
		want    rings.Code
	}{
		{of(rawData, 64), research, "content_is_private"}, {of(spectroscopy, 4096), atGate, "content_is_private"}, {of("1.3.12.2.1107.5.9.1", 4096), research, "content_is_private"},
		{of(rawData, 4096), kept, ""}, {of(rawData, 4096), reviewed, ""}, {of(rawData, 4096), approved, ""},
		{of(plan, 4096), research, ""}, {of(rawData, 4096), under(t, "internal-repair"), ""},
	} {
		if out := scrub(t, c.data, c.options); out.Reason != c.want {
			t.Errorf("case %d is %s as %q", i, out.Status, out.Reason)
		}
	}
}

func TestCosts(t *testing.T) {
	pet := scan().SetText(tag.Modality, "PT").SetText(tag.SeriesTime, "1015")
	for profile, want := range map[string]string{"basic": "[no_suv no_timing no_visit_intervals no_age]", "safe-harbor": "[no_visit_intervals]", "research": "[]"} {
		out := scrub(t, pet, under(t, profile))
		if fmt.Sprint(out.Costs) != want {
			t.Errorf("%s costs %v", profile, out.Costs)
		}
		for _, cost := range out.Costs {
			if _, next, _ := deid.Explain(cost); next == "" {
				t.Errorf("%s is not explained", cost)
			}
		}
	}
}

func TestCodesOfAKeyStayAndPlaceholdersJoinNobody(t *testing.T) {
	options := under(t, "research")
	codeOf := func(id, name, study string) string {
		return scrub(t, scan().SetText(tag.PatientID, id).SetText(tag.PatientName, name).SetText(tag.StudyInstanceUID, study), options).Text(tag.PatientID)
	}
	// The first release gave these.
	if got := codeOf("MRN471123", "Roe^Jane", "2.25.1") + " " + codeOf("", "Roe^Jane", "2.25.1") + " " + codeOf("", "", "2.25.1"); got != "99d55cbc2c47d137712c433243f1537a 093597f1fd68527bd65398c22cb39e49 255af80d9ee468452f338cec1e2c1985" {
		t.Errorf("the codes are %s", got)
	}
	for _, id := range []string{"UNKNOWN", "n/a", "000000", "Anonymous", "?"} {
		if codeOf(id, "Roe^Jane", "2.25.1") == codeOf(id, "Poe^Ann", "2.25.1") || codeOf(id, "UNKNOWN^UNKNOWN", "2.25.1") == codeOf(id, "UNKNOWN^UNKNOWN", "2.25.2") {
			t.Errorf("%s joins two people", id)
		}
	}
}

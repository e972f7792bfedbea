package deid_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func TestReferencesSurviveUnderOneKey(t *testing.T) {
	options := under(t, "basic")
	image := scrub(t, scan(), options)
	reference := set().SetText(tag.ReferencedSOPClassUID, scan().Text(tag.SOPClassUID)).
		SetText(tag.ReferencedSOPInstanceUID, scan().Text(tag.SOPInstanceUID))
	other := scrub(t, scan().SetText(tag.SOPInstanceUID, "2.25.99").SetItems(tag.SourceImageSequence, reference), options)
	expect(t, other.Item(tag.SourceImageSequence), values{
		tag.ReferencedSOPInstanceUID: image.Text(tag.SOPInstanceUID), tag.ReferencedSOPClassUID: scan().Text(tag.SOPClassUID),
	})
	expect(t, other.DataSet, values{tag.PatientID: image.Text(tag.PatientID), tag.StudyInstanceUID: image.Text(tag.StudyInstanceUID)})
	if !dicom.ValidUID(image.Text(tag.SOPInstanceUID)) || scrub(t, scan().SetText(tag.PatientID, "2"), options).Text(tag.PatientID) == image.Text(tag.PatientID) {
		t.Error("an invalid UID, or one code for two patients")
	}

	options.Key = rings.NewKey()
	stranger := scrub(t, scan(), options)
	if stranger.Text(tag.PatientID) == image.Text(tag.PatientID) || stranger.Text(tag.SOPInstanceUID) == image.Text(tag.SOPInstanceUID) {
		t.Error("a code or a UID does not depend on the key")
	}
	options.Pseudonym = rings.NewID()
	expect(t, scrub(t, scan().Remove(tag.PatientName), options).DataSet,
		values{tag.PatientID: options.Pseudonym.String(), tag.PatientName: options.Pseudonym.String()})
}

func TestShiftedDatesKeepTheirIntervals(t *testing.T) {
	options := under(t, "research")
	rapid.Check(t, func(rt *rapid.T) {
		first := time.Date(1950, 1, 1, 0, 0, 0, 0, time.UTC).AddDate(0, 0, rapid.IntRange(0, 30000).Draw(rt, "day"))
		gap, patient := rapid.IntRange(0, 4000).Draw(rt, "gap"), rapid.StringMatching(`P[0-9]{1,6}`).Draw(rt, "patient")
		shifted := func(day time.Time, layout string) time.Time {
			out := scrub(t, scan().SetText(tag.PatientID, patient).SetText(tag.StudyDate, day.Format(layout)), options)
			moved, err := time.Parse("20060102", out.Text(tag.StudyDate))
			if err != nil || !moved.Before(day.AddDate(0, 0, -365)) {
				rt.Fatal("the date is invalid, or has moved by less than a year")
			}
			return moved
		}
		if !shifted(first, "20060102").AddDate(0, 0, gap).Equal(shifted(first.AddDate(0, 0, gap), "2006.01.02")) {
			rt.Fatal("the interval changed")
		}
	})
}

func TestOddDates(t *testing.T) {
	day := scrub(t, scan(), under(t, "research")).Text(tag.StudyDate) // 14 March 2025, shifted
	for _, c := range []struct {
		attribute          tag.Tag
		value, year, shift string
	}{
		{tag.ContentDate, "2025.03.14", "20250101", day},
		{tag.ContentDate, "2025-03-14", "20250101", day},
		{tag.DateOfLastCalibration, `20250314\20250314`, `20250101\20250101`, day + `\` + day},
		{tag.AcquisitionDateTime, "20250314101112.123456+0100", "20250101120000.123456", day + "101112.123456+0100"},
		{tag.ContentDate, "14/03/2025", "19000101", "19000101"},
		{tag.ContentDate, "20250314-20250316", "19000101", "19000101"},
		{tag.AcquisitionDateTime, "20250314 Roe", "19000101000000", "19000101000000"},
		{tag.StudyDate, "20251399", "", ""},
		{tag.StudyTime, "10:11:12", "120000", "10:11:12"},
		{tag.StudyTime, "20250314", "", ""},
		{tag.TimezoneOffsetFromUTC, "-0500", absent, "-0500"},
		{tag.TimezoneOffsetFromUTC, "Springfield", absent, absent},
	} {
		expect(t, scrub(t, scan().SetText(c.attribute, c.value), under(t, "safe-harbor")).DataSet, values{c.attribute: c.year})
		expect(t, scrub(t, scan().SetText(c.attribute, c.value), under(t, "research")).DataSet, values{c.attribute: c.shift})
	}
	if month := scrub(t, scan().SetText(tag.AcquisitionDateTime, "202503"), under(t, "research")).Text(tag.AcquisitionDateTime); len(month) != 6 || month >= "202404" {
		t.Error("a month did not become an earlier month")
	}
}

func TestAgesOver89(t *testing.T) {
	options, year := under(t, "safe-harbor"), time.Now().Year()
	for _, c := range []struct {
		born, age string
		want      values
	}{
		{fmt.Sprint(year-60, "0421"), "089Y", values{tag.PatientAge: "089Y", tag.PatientBirthDate: fmt.Sprint(year-60, "0101")}},
		{fmt.Sprint(year-60, "0421"), "093Y", values{tag.PatientAge: "090Y", tag.PatientBirthDate: ""}},
		{"19200421", "", values{tag.PatientAge: "090Y", tag.PatientBirthDate: ""}},
		{fmt.Sprint(year-91, "0421"), "070Y", values{tag.PatientAge: "070Y", tag.PatientBirthDate: ""}},
		{"", "101", values{tag.PatientAge: "090Y"}},
		{"", "095D", values{tag.PatientAge: "095D"}},
		{"", "old", values{tag.PatientAge: absent}},
	} {
		expect(t, scrub(t, scan().SetText(tag.PatientBirthDate, c.born).SetText(tag.PatientAge, c.age), options).DataSet, c.want)
	}
}

func TestCharacteristicsStayOnlyInKnownWords(t *testing.T) {
	data := scan().SetText(tag.EthnicGroup, "Non-Hispanic").SetText(tag.SmokingStatus, "ASK QUILLFEATHER").SetText(tag.PatientSex, "4711")
	expect(t, scrub(t, data, under(t, "")).DataSet, values{tag.EthnicGroup: "Non-Hispanic", tag.SmokingStatus: absent, tag.PatientSex: ""})
}

func contentItem(valueType, conceptCode, meaning string) *dicom.DataSet {
	return set().SetText(tag.ValueType, valueType).SetItems(tag.ConceptNameCodeSequence, code("DCM", conceptCode, meaning))
}

func structuredReport() *dicom.DataSet {
	return scan().Remove(tag.PixelData).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.88.33").SetItems(tag.ContentSequence,
		contentItem("TEXT", "121071", "Finding").SetText(tag.TextValue, "No fracture, says Quillfeather"),
		contentItem("TEXT", "121030", "Subject ID").SetText(tag.TextValue, "liver"),
		contentItem("NUM", "121033", "Subject Age").SetItems(tag.MeasuredValueSequence,
			set().SetText(tag.NumericValue, "97").SetItems(tag.MeasurementUnitsCodeSequence, code("UCUM", "a", "year"))),
		contentItem("CODE", "121071", "Finding").SetItems(tag.ConceptCodeSequence, code("99LOCAL", "Quillfeather", "Quillfeather's mass")),
	)
}

func TestStructuredContent(t *testing.T) {
	for name, want := range map[string]struct{ finding, age, meaning string }{
		"basic": {dummy, absent, "[...]"}, "safe-harbor": {dummy, "90", "[...]"}, "research": {"No fracture, [...]", "90", "[...]'s mass"},
	} {
		out := scrub(t, structuredReport(), under(t, name))
		items := out.Items(tag.ContentSequence)
		expect(t, items[0], values{tag.TextValue: want.finding})
		expect(t, items[0].Item(tag.ConceptNameCodeSequence), values{tag.CodeValue: "121071", tag.CodeMeaning: "Finding"})
		expect(t, items[1], values{tag.TextValue: dummy})
		expect(t, items[2].Item(tag.MeasuredValueSequence), values{tag.NumericValue: want.age})
		expect(t, items[3].Item(tag.ConceptCodeSequence), values{tag.CodeValue: "QQLTLRTN", tag.CodeMeaning: want.meaning + " #ggvdlvvc"})
	}
}

func TestSafePrivateAttributesInTheImplicitSyntax(t *testing.T) {
	out := scrubBytes(t, encode(t, scan(), dicom.ImplicitLittle), under(t, "research"))
	if factor := out.Get(safeFactor); factor == nil || string(factor.Value) != "0.25" || out.Has(unsafeNote) {
		t.Error("kept the wrong private attributes")
	}
	impostor := scrub(t, scan().Put(text(safeCreator, dicom.LO, "Another Maker")), under(t, "research"))
	expect(t, impostor.DataSet, values{safeCreator: absent, safeFactor: absent})
}

func TestAValueOfTheWrongKindIsRemoved(t *testing.T) {
	data := scan().Put(text(tag.KVP, dicom.PN, "Quillfeather")).Put(text(tag.Manufacturer, dicom.OW, "Quillfeather")).
		Put(text(tag.AnatomicRegionSequence, dicom.LO, "Quillfeather")).
		SetItems(tag.SourceImageSequence, set().SetBytes(tag.PixelData, []byte("Quillfeather")))
	if out := scrub(t, data, under(t, "basic")); out.Status != deid.StatusReleased || bytes.Contains(out.raw, []byte("Quillfeather")) {
		t.Errorf("%s, or the name is left", out.Status)
	}
}

func TestTheSecondPass(t *testing.T) {
	options := under(t, "research")
	options.Reviewed = true
	for _, planted := range []string{"Loaner for ROE", "mrn-471123", "born 21 Apr 1980", "seen 3/14/25", "per Dr Doe", "Example Clinic 2"} {
		out := scrub(t, scan().SetText(tag.SoftwareVersions, "v2", planted), options)
		if expect(t, out.DataSet, values{tag.SoftwareVersions: `v2\` + dummy}); !out.decided("SoftwareVersions", "REPLACED", "") {
			t.Errorf("%q: the cleaning is not traced", planted)
		}
	}
	expect(t, scrub(t, scan().SetText(tag.SeriesNumber, "471123").SetText(tag.BodyPartExamined, "ROE"), options).DataSet,
		values{tag.SeriesNumber: "0", tag.BodyPartExamined: dummy})
	expect(t, scrub(t, scan().SetText(tag.PatientName, "Head^Axial").SetText(tag.ImageType, "ORIGINAL", "AXIAL").
		SetText(tag.StudyDescription, "Mr Head"), options).DataSet, values{tag.ImageType: `ORIGINAL\AXIAL`, tag.StudyDescription: "Mr [...]"})

	var crowd []string
	for i := range 1000 {
		crowd = append(crowd, fmt.Sprint("Reader", i))
	}
	expect(t, scrub(t, scan().SetText(tag.NameOfPhysiciansReadingStudy, crowd...).SetText(tag.Manufacturer, "Roe"), options).DataSet,
		values{tag.Manufacturer: dummy})

	options.Pixels = deid.PixelsKeep // any other mode drops what follows the last frame
	for _, data := range []*dicom.DataSet{
		scan().SetBytes(tag.ICCProfile, append(make([]byte, 300<<10), "made for MRN471123"...)),
		scan().SetBytes(tag.PixelData, append(scan().Get(tag.PixelData).Value, "19800421"...)),
	} {
		if out := scrub(t, data, options); out.Status != deid.StatusHeld || out.Reason != "identifier_remains" || out.decided("PatientName", "", "") {
			t.Errorf("%s (%s)", out.Status, out.Reason)
		}
	}
}

func TestTextThatStaysIsWrittenAsUTF8(t *testing.T) {
	out := scrub(t, scan().SetText(tag.Manufacturer, "Røntgen 医療"), under(t, "basic"))
	expect(t, out.DataSet, values{tag.Manufacturer: "Røntgen 医療", tag.SpecificCharacterSet: "ISO_IR 192"})
}

func TestFilesThatAreNotInstances(t *testing.T) {
	whole := encode(t, scan(), "")
	directory := encode(t, set().SetText(tag.SOPClassUID, "1.2.840.10008.1.3.10").SetText(tag.PatientName, "Roe^Jane"), "")
	for input, want := range map[string]string{
		"":                                      "refused empty_file",
		"Dear Jane Roe,":                        "refused unknown_type",
		string(whole[:len(whole)-1]):            "refused cut_short",
		string(directory):                       "skipped dicomdir",
		string(directory[:len(directory)-1]):    "skipped dicomdir",
		"\xFF\xD8\xFF\xE0\x00\x10JFIF\x00\x01":  "refused photo_damaged",
		"\x89PNG\r\n\x1A\n\x00\x00\x00\x0DIHDR": "refused photo_damaged",
		"\x00\x00\x00\x18ftypheic":              "held heic",
		string(encode(t, set().SetText(tag.Modality, "CT"), "")): "refused not_an_instance",
	} {
		options := under(t, "")
		options.HeaderOnly, options.Pixels = true, deid.PixelsKeep
		out := scrubBytes(t, []byte(input), options)
		if got := fmt.Sprint(out.Status, " ", out.Reason); got != want || out.Reason == "cut_short" && !strings.Contains(out.Detail, "offset") {
			t.Errorf("got %s (%s), want %s", got, out.Detail, want)
		}
	}
}

type broken struct{}

func (broken) ReadAt([]byte, int64) (int, error) { return 0, iotest.ErrTimeout }
func (broken) Write([]byte) (int, error)         { return 0, io.ErrShortWrite }

func TestErrorsAreNotBlamedOnTheInput(t *testing.T) {
	input := bytes.NewReader(encode(t, scan(), ""))
	if _, err := deid.Scrub(t.Context(), io.Discard, broken{}, input.Size(), under(t, "")); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("a failing source: %v", err)
	}
	if _, err := deid.Scrub(t.Context(), broken{}, input, input.Size(), under(t, "")); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("a failing writer: %v", err)
	}
	for _, options := range []deid.Options{{Key: testKey}, {Profile: under(t, "").Profile}, {Profile: new(deid.Profile), Key: testKey}} {
		if _, err := deid.Scrub(t.Context(), io.Discard, input, input.Size(), options); err == nil {
			t.Error("incomplete options were accepted")
		}
	}
}

func FuzzScrub(f *testing.F) {
	var profiles []deid.Options
	for i, name := range deid.Names() {
		options := under(f, name)
		options.Pixels = deid.PixelsKeep
		profiles = append(profiles, options)
		f.Add(encode(f, structuredReport(), dicom.ImplicitLittle), uint8(i))
		f.Add(encode(f, withOverlayInBit(15, false), dicom.ExplicitBig), uint8(i))
		f.Add(encode(f, withFrames("\xFF\xD8\xFF\xFE\x00\x04hi\xFF\xD9"), jpegBaseline), uint8(i+128))
	}
	f.Fuzz(func(t *testing.T, input []byte, choice uint8) {
		options := profiles[int(choice%128)%len(profiles)]
		options.HeaderOnly = choice >= 128
		out := scrubBytes(t, input, options)
		if out.Ring != rings.Features {
			return
		}
		for e := range out.All() {
			isCode := len(e.Text()) == len(rings.ID{}.String())
			if e.VR == dicom.PN && !isCode && strings.Trim(strings.ReplaceAll(e.Text(), dummy, ""), `^\`) != "" {
				t.Fatalf("a name is left in %s", e.Tag) //phicheck:allow a tag is no value
			}
		}
	})
}

func BenchmarkScrub(b *testing.B) {
	input, options := bytes.NewReader(encode(b, scan(), "")), under(b, "")
	for b.Loop() {
		if _, err := deid.Scrub(b.Context(), io.Discard, input, input.Size(), options); err != nil {
			b.Fatal(err)
		}
	}
}

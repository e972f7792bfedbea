package documents

import (
	"bytes"
	"encoding/json"
	"image/png"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

func read(t *testing.T, file []byte) wire.Document {
	return Must(Read(t.Context(), bytes.NewReader(file), int64(len(file))))
}

func blank(class string) *dicom.DataSet {
	return synthetic.Beside(synthetic.CT.Image(1, 1), 2, "OT", class, "")
}

func report() *dicom.DataSet {
	named := func(meaning string) *dicom.DataSet { return synthetic.Code("1", "99X", meaning) }
	return synthetic.Report(1, named("Imaging report"), synthetic.Item("CONTAINER", named("Findings"),
		synthetic.Item("TEXT", named("Finding")).SetText(tag.TextValue, "No\reffusion."), synthetic.Number(named("Diameter"), "7.50", "mm")),
		synthetic.Item("DATE", named("Seen")).SetText(tag.Date, "20250302"), synthetic.Item("TABLE", named("Doses")),
	).SetText(tag.CompletionFlag, "PARTIAL").SetText(tag.VerificationFlag, "UNVERIFIED")
}

func TestAReportKeepsItsOutlineItsNumbersAsWrittenAndItsState(t *testing.T) {
	want := wire.Document{Title: "Imaging report", Facts: []wire.Fact{{Name: "State", Value: "partial, unverified"}}, Lines: []wire.ReportLine{
		{Name: "Findings", Heading: true},
		{Depth: 1, Name: "Finding", Value: "No\neffusion."},
		{Depth: 1, Name: "Diameter", Value: "7.50 mm"},
		{Name: "Seen", Value: "2 Mar 2025"},
		{Name: "Doses", Value: "not shown here: see the attributes"},
	}}
	if got := read(t, Must(synthetic.Encode(report()))); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAnECGIsInMillivoltsInEverySyntaxAndSaysWhenItIsCutShort(t *testing.T) {
	data := synthetic.ECG(blank("9.1.1"))
	for _, syntax := range []dicom.Syntax{dicom.ImplicitLittle, dicom.ExplicitLittle, dicom.ExplicitBig} {
		var file bytes.Buffer
		Must(0, (&dicom.File{Data: data, Syntax: syntax}).Write(&file))
		doc := read(t, file.Bytes())
		if lead := doc.Waveforms[0].Channels[1]; lead.Name != "Lead II" || lead.Unit != "mV" || len(lead.Values) != 5000 || lead.Values[200] != 1 || lead.Values[220] != -0.25 || doc.NotShown != nil {
			t.Errorf("%s: %s in %s has %v, without %q", syntax, lead.Name, lead.Unit, lead.Values[200:221], doc.NotShown)
		}
	}
	data.Item(tag.WaveformSequence).SetInt(tag.NumberOfWaveformSamples, 1<<30)
	if doc := read(t, Must(synthetic.Encode(data))); len(doc.Waveforms[0].Channels[0].Values) != 5000 || len(doc.NotShown) != 1 {
		t.Errorf("it says %q", doc.NotShown)
	}
}

func TestARealECGAgreesWithPydicom(t *testing.T) {
	path, python := testenv.Shared(t, "corpus", "pydicom", "test_files", "waveform_ecg.dcm"), testenv.Python(t, "pydicom", "numpy")
	var microvolts [][]float32
	Must(0, json.Unmarshal(Must(exec.CommandContext(t.Context(), python, "-c", "import pydicom, sys; print(pydicom.dcmread(sys.argv[1]).waveform_array(0).T.tolist())", path).Output()), &microvolts))
	for i, channel := range read(t, Must(os.ReadFile(path))).Waveforms[0].Channels {
		if len(microvolts) != 12 || !slices.EqualFunc(channel.Values, microvolts[i], func(ours, theirs float32) bool { return max(1000*ours-theirs, theirs-1000*ours) < 0.01 }) {
			t.Errorf("%s differs", channel.Name)
		}
	}
}

func TestAPDFBecomesPicturesAndText(t *testing.T) {
	testenv.Program(t, "pdftoppm")
	pdf := synthetic.PDF("First", "Second")
	for _, file := range [][]byte{pdf, Must(synthetic.Encode(blank("104.1").SetBytes(tag.EncapsulatedDocument, pdf)))} {
		doc := read(t, file)
		if len(doc.Pages) != 2 || doc.Pages[1].Text != "Second" || strconv.Itoa(Must(png.Decode(bytes.NewReader(doc.Pages[1].PNG))).Bounds().Dy()) != pageSide || doc.NotShown != nil {
			t.Errorf("%d pages, without %q", len(doc.Pages), doc.NotShown)
		}
	}
	if doc := read(t, []byte("%PDF-1.4 and no more")); len(doc.NotShown) != 1 || !strings.Contains(doc.NotShown[0], "damaged") {
		t.Errorf("of a damaged one it says %q", doc.NotShown)
	}
	t.Setenv("PATH", "")
	if doc := read(t, pdf); len(doc.NotShown) != 1 || !strings.Contains(doc.NotShown[0], "poppler-utils") {
		t.Errorf("without Poppler it says %q", doc.NotShown)
	}
}

func TestAttributesHaveNamesAndNoBinaryValue(t *testing.T) {
	file := Must(synthetic.Encode(synthetic.CT.Image(1, 1).SetItems(tag.ViewCodeSequence, synthetic.Code("1", "99X", "Side")).
		Put(dicom.Element{Tag: tag.New(9, 0x10), VR: dicom.LO, Value: []byte("ACME")}).Put(dicom.Element{Tag: tag.New(9, 0x1001), VR: dicom.OB, Value: []byte("secret")})))
	for size, wants := range map[int][]wire.Attribute{
		len(file): {
			{Tag: "(0008,0016)", Name: "SOP Class UID", Value: "1.2.840.10008.5.1.4.1.1.2 (CT Image Storage)"},
			{Tag: "(0009,1001)", Name: "Private, of ACME", Value: "6 bytes"},
			{Depth: 1, Tag: "(0008,0104)", Name: "Code Meaning", Value: "Side"},
			{Tag: "(0028,0010)", Name: "Rows", Value: "96"},
		},
		len(file) - 100: {{Name: "Damage", Value: "only what comes before it is listed"}, {Tag: "(0028,0010)", Name: "Rows", Value: "96"}},
	} {
		rows := Must(Attributes(bytes.NewReader(file[:size]), int64(size))).Rows
		for _, want := range wants {
			if !slices.Contains(rows, want) {
				t.Errorf("no %+v in %+v", want, rows)
			}
		}
	}
}

func FuzzAnyFileGivesADocumentThatThePageCanDraw(f *testing.F) {
	ecg := synthetic.ECG(blank("9.1.1"))
	ecg.Item(tag.WaveformSequence).SetBytes(tag.WaveformData, make([]byte, 12))
	f.Add(Must(synthetic.Encode(ecg)))
	f.Add(Must(synthetic.Encode(report())))
	f.Add([]byte(pngMagic + "\x00\x00\x00\x00IEND1234" + pngMagic))
	f.Fuzz(func(t *testing.T, file []byte) {
		splitPNGs(file)
		Must(Attributes(bytes.NewReader(file), int64(len(file))))
		doc, err := Read(t.Context(), bytes.NewReader(file), int64(len(file)))
		if _, unfit := json.Marshal(doc); unfit != nil || err != nil && !dicom.IsBadInput(err) {
			t.Fatal(unfit, err)
		}
		for i, line := range doc.Lines {
			if line.Depth > 0 && (i == 0 || line.Depth > doc.Lines[i-1].Depth+1) {
				t.Errorf("line %d has no parent", i)
			}
		}
	})
}

package deid_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const (
	// absent stands for an attribute that is not there, and changed for any other value than it had.
	absent  = "(absent)"
	changed = "(changed)"
	dummy   = "ANONYMIZED"
)

var (
	testKey, _  = rings.KeyFromBytes(bytes.Repeat([]byte{7}, rings.KeySize))
	safeCreator = tag.New(0x7053, 0x0011)
	safeFactor  = tag.New(0x7053, 0x1100)
	unsafeNote  = tag.New(0x7053, 0x11FE)
	unknownTag  = tag.New(0x0018, 0x1FF0)
)

func set() *dicom.DataSet { return new(dicom.DataSet) }

func text(t tag.Tag, vr dicom.VR, value string) dicom.Element {
	return dicom.Element{Tag: t, VR: vr, Value: []byte(value)}
}

func code(scheme, value, meaning string) *dicom.DataSet {
	return set().SetText(tag.CodingSchemeDesignator, scheme).SetText(tag.CodeValue, value).SetText(tag.CodeMeaning, meaning)
}

// scan returns a CT image with an attribute of each kind that the profiles tell apart.
func scan() *dicom.DataSet {
	return synthetic.CT.Image(1, 1).
		SetText(tag.PatientName, "Roe^Jane").SetText(tag.PatientID, "MRN471123").SetText(tag.PatientBirthDate, "19800421").
		SetText(tag.PatientSex, "F").SetText(tag.PatientAge, "044Y").SetText(tag.PatientWeight, "70").
		SetText(tag.PatientAddress, "1 Example Street").SetText(tag.AccessionNumber, "ACC90817").
		SetText(tag.StudyDate, "20250314").SetText(tag.StudyTime, "101112").SetText(tag.SeriesDate, "20250316").
		SetText(tag.StudyDescription, "CT ABDOMEN W CONTRAST Quillfeather 2019").
		SetText(tag.ReferringPhysicianName, "Doe^Richard").SetText(tag.OperatorsName, "CT^Poe").
		SetText(tag.InstitutionName, "Example Clinic").SetText(tag.DeviceSerialNumber, "SN55120").
		SetText(tag.Manufacturer, "Acme").SetText(tag.KVP, "120").
		Put(text(safeCreator, dicom.LO, "Philips PET Private Group")).
		Put(text(safeFactor, dicom.DS, "0.25")).Put(text(unsafeNote, dicom.LO, "a note")).
		Put(text(unknownTag, dicom.LO, "a note"))
}

func encode(t testing.TB, data *dicom.DataSet, syntax dicom.Syntax) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := (&dicom.File{Data: data, Syntax: syntax}).Write(&file); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func under(t testing.TB, nameOrPath string) deid.Options {
	t.Helper()
	profile, err := deid.Load(nameOrPath)
	if err != nil {
		t.Fatal(err)
	}
	return deid.Options{Profile: profile, Key: testKey}
}

func profileFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "profile.toml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

type scrubbed struct {
	deid.Result
	*dicom.DataSet
	raw []byte
}

func scrubBytes(t testing.TB, input []byte, options deid.Options) scrubbed {
	t.Helper()
	var out bytes.Buffer
	result, err := deid.Scrub(t.Context(), &out, bytes.NewReader(input), int64(len(input)), options)
	if err != nil {
		t.Fatal(err)
	}
	if result.Status != deid.StatusReleased {
		if _, _, explained := deid.Explain(result.Reason); out.Len() > 0 || !explained || result.Ring != rings.Local {
			t.Fatalf("%s as %q, yet %d bytes were written for %s", result.Status, result.Reason, out.Len(), result.Ring)
		}
		return scrubbed{Result: result}
	}
	file, err := dicom.Read(bytes.NewReader(out.Bytes()), int64(out.Len()))
	if err != nil {
		t.Fatal(err)
	}
	return scrubbed{result, file.Data, out.Bytes()}
}

func scrub(t testing.TB, data *dicom.DataSet, options deid.Options) scrubbed {
	t.Helper()
	return scrubBytes(t, encode(t, data, ""), options)
}

type values map[tag.Tag]string

// expect compares with want, and with the scan for what has changed.
func expect(t testing.TB, got *dicom.DataSet, want values) {
	t.Helper()
	for attribute, value := range want {
		found := got.Text(attribute)
		switch {
		case !got.Has(attribute):
			found = absent
		case value == changed && found != "" && found != scan().Text(attribute):
			found = changed
		}
		if found != value {
			t.Errorf("%s is %q, want %q", dicom.Name(attribute), found, value) //phicheck:allow made-up values
		}
	}
}

// decided reports whether the trace has a decision on target with these codes.
func (s scrubbed) decided(target, action, reason string) bool {
	return slices.ContainsFunc(slices.Collect(s.Trace.Decisions(deid.Filter{Action: action, Reason: reason})),
		func(d deid.Decision) bool { return d.Target == target })
}

package deid_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func decisions(trace *deid.Trace) []deid.Decision {
	return slices.Collect(trace.Decisions(deid.Filter{}))
}

func TestTheTraceAccountsForEveryAttributeAndHoldsNoValue(t *testing.T) {
	for _, name := range deid.Names() {
		out := scrub(t, scan(), under(t, name))
		for e := range scan().All() {
			target := dicom.Name(e.Tag)
			if e.Tag.IsPrivate() {
				target = "(7053,xxxx)"
			}
			if same := out.Text(e.Tag) == e.Text() && out.Has(e.Tag); !out.decided(target, "", "") ||
				!e.Tag.IsPrivate() && out.decided(target, "RETAINED", "") != same {
				t.Errorf("%s: no decision, or a false one, on %s", name, target) //phicheck:allow a keyword is no value
			}
		}
		stored, _ := out.Trace.MarshalBinary()
		study, series, instance := out.Trace.UIDs()
		everything := fmt.Sprint(string(stored), decisions(out.Trace), study, series, instance)
		for _, value := range []string{"Roe", "471123", "19800421", "Example", synthetic.UIDRoot} {
			if strings.Contains(everything, value) {
				t.Errorf("%s: the trace holds %s", name, value)
			}
		}
	}
}

func TestAnEmptyNameIsNotTracedAsKept(t *testing.T) {
	if out := scrub(t, scan().SetText(tag.ReferringPhysicianName), under(t, "")); !out.decided("ReferringPhysicianName", "REMOVED", "") {
		t.Error("it is not traced as removed")
	}
}

func TestChecksumsDependOnTheValueAndTheKey(t *testing.T) {
	checksum := func(born string, key rings.Key) string {
		options := under(t, "basic")
		options.Key = key
		all := decisions(scrub(t, scan().SetText(tag.PatientBirthDate, born), options).Trace)
		return all[slices.IndexFunc(all, func(d deid.Decision) bool { return d.Target == "PatientBirthDate" })].Before
	}
	sum := checksum("19800421", testKey)
	if sum != checksum("19800421", testKey) || sum == checksum("19800422", testKey) || sum == checksum("19800421", rings.NewKey()) {
		t.Error("they do not")
	}
}

func TestASeriesSharesMostOfItsTrace(t *testing.T) {
	first := scrub(t, synthetic.CT.Image(1, 1), under(t, "")).Trace
	second := scrub(t, synthetic.CT.Image(1, 2), under(t, "")).Trace
	shared, _ := first.Parts()
	_, own := second.Parts()
	var joined deid.Trace
	if err := joined.UnmarshalBinary(append(shared, own...)); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(decisions(&joined), decisions(second)) || slices.Equal(decisions(first), decisions(second)) || len(own)*5 > len(shared) {
		t.Errorf("%d shared bytes and %d of its own do not give the second trace", len(shared), len(own))
	}
}

// Version 1, spelled out: it must stay readable.
var storedTrace = "\x01\x05basic" + strings.Repeat("s", 32) + "\x00\x00\x00\x02" +
	"\x00\x10\x00\x10\x00\x01\x00\x00\x02\x00\x00\x00\x01" + "beforeXXafterXXX" +
	"\x00\x19\x00\x00\x02\x00\x01\x10\x02\x00\x00\x00\x07" + strings.Repeat("i", 16) + "\x01\x02\x03\x04\x05\x06\x07\x08"

func TestAStoredTraceStaysReadable(t *testing.T) {
	var trace deid.Trace
	if err := trace.UnmarshalBinary([]byte(storedTrace)); err != nil {
		t.Fatal(err)
	}
	const want = "[{STUDY REPLACED TAG PatientName HIPAA_18_NAME DICOM_PS315  [0 0 0 0] 1 6265666f72655858 6166746572585858} " +
		"{INSTANCE REMOVED PRIVATE_TAG_GROUP (0019,xxxx) DICOM_PS315_PRIVATE_TAG DICOM_PS315  [0 0 0 0] 7 0102030405060708 }]"
	if got := fmt.Sprint(decisions(&trace)); got != want || trace.Profile() != "basic" {
		t.Errorf("got %s", got)
	}
	for cut := range len(storedTrace) {
		if trace.UnmarshalBinary([]byte(storedTrace[:cut])) == nil {
			t.Errorf("accepted its first %d bytes", cut)
		}
	}
}

func FuzzUnmarshalTrace(f *testing.F) {
	f.Add([]byte(storedTrace))
	f.Fuzz(func(t *testing.T, stored []byte) {
		var trace deid.Trace
		if trace.UnmarshalBinary(stored) != nil {
			return
		}
		if again, _ := trace.MarshalBinary(); !bytes.Equal(again, stored) || len(decisions(&trace)) > len(stored) {
			t.Fatal("it does not store as it was read")
		}
	})
}

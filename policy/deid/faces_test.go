package deid_test

import (
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid"
)

func saysDefaced(data *dicom.DataSet) bool {
	return slices.ContainsFunc(data.Items(tag.DeidentificationMethodCodeSequence), func(code *dicom.DataSet) bool { return code.Text(tag.CodeValue) == "113102" })
}

func TestAnEarlierDefacingIsKeptOnRecordUnlessAFaceRemains(t *testing.T) {
	defaced := scan().SetText(tag.BodyPartExamined, "BRAIN").SetItems(tag.DeidentificationMethodCodeSequence, new(dicom.DataSet).SetText(tag.CodeValue, "113102"))
	options := under(t, "research")
	if got := scrub(t, defaced, options); got.Status != deid.StatusReleased || !saysDefaced(got.DataSet) {
		t.Errorf("a defaced brain is %s, or has lost its code", got.Status)
	}
	options.SeriesFaceRisk, options.Reviewed = deid.ReasonHeadVolume, true
	if saysDefaced(scrub(t, defaced, options).DataSet) || saysDefaced(scrub(t, scan(), under(t, "research")).DataSet) {
		t.Error("a file claims a defacing that it has not had")
	}
}

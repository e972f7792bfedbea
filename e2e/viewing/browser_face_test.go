package viewing

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

// writeHeads writes one head that can be defaced, and one whose slices are too far apart.
func writeHeads(dir string) {
	coarse := synthetic.Axial()
	coarse.Slices, coarse.Step = 20, 10
	for name, series := range map[string][]*dicom.DataSet{"Thin": synthetic.Axial().Of(synthetic.CT, 1, synthetic.Head), "Thick": coarse.Of(synthetic.CT, 2, synthetic.Head)} {
		for i, data := range series {
			Must(0, os.WriteFile(filepath.Join(dir, fmt.Sprint(name, i)), Must(synthetic.Encode(data.SetText(tag.StudyDescription, name+" slices"))), 0o600))
		}
	}
}

func TestAReviewerDecidesOnceAboutAFace(t *testing.T) {
	v := startVisit(t, writeHeads)
	v.step("they remove one", func() {
		v.join(wire.RoleAdmin)
		v.review("Thin slices")
		v.until(`[...document.querySelectorAll(".surfaces img")].filter((img) => img.naturalWidth).length === 2`)
		v.see("60 of 60 captures")
		v.inspect("face")
		v.press("Remove the face")
		v.tick("I see no eye")
		v.inspect("face-remove")
		v.press("Remove the face")
		v.see("The gate is removing the face")
	})
	v.step("and reject one that cannot be removed", func() {
		v.review("Thick slices")
		v.see("could not be removed with confidence")
		v.until(`!control("Remove the face") && control("Approve as it is")`)
		v.inspect("face-unsure")
		v.press("Reject")
		v.see("Reject permanently?")
		v.press("Reject")
		v.see("Nothing waits for review")
	})
	AwaitStatus(v.process, v.admin, wire.Status{Ring1: 80, Ring2: 80})
	if held := asAdmin[[]wire.HeldImage](v, "GET /v1/held-images", nil); len(held) > 0 {
		t.Errorf("%d images are still held, the first as %s", len(held), held[0].Held.Code)
	}
	v.process.Stop()
}

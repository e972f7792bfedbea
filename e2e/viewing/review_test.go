package viewing

import (
	"bytes"
	"errors"
	"image/jpeg"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

func TestAClinicianReviewsAHeldPhotoAndAHeadScan(t *testing.T) {
	t.Parallel()
	dir, input := t.TempDir(), t.TempDir()
	Must(0, os.WriteFile(filepath.Join(input, "photo"), Must(synthetic.Encode(synthetic.Photograph.Image(1, 1))), 0o600))
	Must(0, os.WriteFile(filepath.Join(input, "head"), Must(synthetic.Encode(synthetic.CT.Image(1, 1).SetText(tag.BodyPartExamined, "HEAD"))), 0o600))
	run, demo := ServeDemo(t, dir, "--input", input)
	run.WantOutput("[face_photo]", "image held", "[head_volume]")
	clinician, ctx := demo.As(t, wire.RoleClinician), t.Context()
	photo := "/v1/captures/" + Must(apiclient.JSON[[]wire.Capture](ctx, clinician, http.MethodGet, "/v1/captures?state=held"))[0].ID.String()
	head := "/v1/captures/" + Must(apiclient.JSON[[]wire.HeldImage](ctx, clinician, http.MethodGet, "/v1/held-images"))[0].Capture.String()
	if shown := Must(jpeg.DecodeConfig(bytes.NewReader(Must(clinician.Do(ctx, http.MethodGet, photo+"/derivatives/web", nil))))); shown.Width != 96 {
		t.Errorf("the picture to review is %d wide", shown.Width)
	}

	review := func(capture string, masks ...string) rings.Code {
		_, err := clinician.Do(ctx, http.MethodPost, capture+"/review", map[string]any{"release": true, "masks": append([]string{}, masks...)})
		if refusal, ok := errors.AsType[*apiclient.Refusal](err); ok {
			return refusal.Code
		}
		return Must[rings.Code]("", err)
	}
	documents := func() (n int) {
		site := &Clinic{T: t, Site: Site(filepath.Join(dir, "site"))}
		for _, content := range site.OpenRing2(Must(store.OpenFolder(site.Path("cloud", "store")))) {
			if _, kind := ring2doc.Heading(content); kind == ring2doc.KindRecord || kind == ring2doc.KindImage {
				n++
			}
		}
		return n
	}
	before := documents()
	if got := [3]rings.Code{review(photo, "1,2,3"), review(photo, "0,0,96,20"), review(head)}; got != [3]rings.Code{"bad_box", "", ""} {
		t.Fatalf("the reviews gave %q", got)
	}
	AwaitStatus(run, clinician, wire.Status{Ring1: 2, Ring2: 2})
	if added := documents() - before; added != 2 || Must(apiclient.JSON[wire.HeldImage](ctx, clinician, http.MethodGet, head+"/image")).Held != nil {
		t.Errorf("%d documents were added, want the photo's record and the head's map", added)
	}
	if again := review(photo); again != "not_held" {
		t.Errorf("a second review gave %q", again)
	}
	run.Stop()
}

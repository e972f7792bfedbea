package dicomweb

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

func FuzzWhatAClientSends(f *testing.F) {
	f.Add("PatientName=a*b?&limit=2&StudyDate=2020-2021", `multipart/related; type="image/*"; transfer-syntax=*`, "1,2", "00880200-0-7FE00010")
	data := synthetic.CT.Image(1, 1)
	f.Fuzz(func(t *testing.T, query, accept, frames, path string) {
		if parsed, err := ParseQuery(query); err == nil && (parsed.Limit < 1 || parsed.Offset < 0 || !parsed.Matches(data) && len(parsed.keys) == 0) {
			t.Error("a query is out of range, or matches nothing without a key")
		}
		if syntax, err := ParseAccept(accept).SyntaxFor(dicom.ExplicitLittle, nil); err == nil && syntax != dicom.ExplicitLittle {
			t.Error("a syntax came from nowhere")
		}
		if list, err := ParseFrames(frames, 3); err == nil && (slices.Min(list) < 0 || slices.Max(list) > 2) {
			t.Error("a frame is out of range")
		}
		if e := Find(data, path); e != nil && !e.VR.IsBinary() {
			t.Error("text is given as bulk data")
		}
	})
}

func TestGlobAgreesWithARegularExpression(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pattern, text := rapid.StringMatching(`[aé*?]{0,6}`).Draw(t, "pattern"), rapid.StringMatching(`[aé]{0,6}`).Draw(t, "text")
		if want := regexp.MustCompile("^" + strings.NewReplacer("*", ".*", "?", ".").Replace(pattern) + "$").MatchString(text); dicom.WildcardMatches(pattern, text) != want {
			t.Fatalf("want %v", want)
		}
	})
}

func FuzzWhatPictureAClientAsksFor(f *testing.F) {
	f.Add("window=40,400,sigmoid&viewport=64,64,1,2,,4&quality=80", `multipart/related; type="image/png"`)
	f.Fuzz(func(t *testing.T, text, accept string) {
		query, _ := url.ParseQuery(text)
		r, err := ParseRendering(query, accept, false)
		if err == nil && (r.Type == "" || r.window != nil && r.window[1] <= 0 || max(r.viewport.X, r.viewport.Y) > largestSide || slices.Min(r.part[:]) < 0) {
			t.Errorf("out of range: %+v", r)
		}
	})
}

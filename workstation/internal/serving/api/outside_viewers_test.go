package api

import (
	"bytes"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/dicomwebapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/ohif"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

const (
	asFile     = `multipart/related; type="application/dicom"`
	asItIsKept = "multipart/related; transfer-syntax=*"
)

func readFile(file []byte) *dicom.File {
	return Must(dicom.Read(bytes.NewReader(file), int64(len(file))))
}

func pixelsOf(file []byte) []byte {
	var pixels bytes.Buffer
	Must(pixels.ReadFrom(readFile(file).Data.PixelElement().Data().Open()))
	return pixels.Bytes()
}

func TestWADOSendsExplicitLittleEndianByDefault(t *testing.T) {
	f, dir := newFixture(t), t.TempDir()
	for i, converter := range []string{"dcmconv +ti", "dcmconv +tb", "dcmconv +td", "dcmcrle", "dcmcjpeg +e1", "dcmcjpls", "gdcmconv --j2k"} {
		data, words := synthetic.MR.Image(i+1, 1), strings.Fields(converter)
		original, in, out := Must(synthetic.Encode(data)), filepath.Join(dir, "in"), filepath.Join(dir, "out")
		Must(0, os.WriteFile(in, original, 0o600))
		Must(0, exec.CommandContext(t.Context(), testenv.Program(t, words[0]), append(words[1:], in, out)...).Run())
		stored := Must(os.ReadFile(out))
		f.stow(wire.RoleAdmin, "/studies", stored)
		for _, accept := range []string{"", "*/*", asFile, asFile + "; transfer-syntax=1.2.840.10008.1.2.1", asItIsKept + "; q=0.5, " + asFile} {
			status, parts := f.wado(wire.RoleAdmin, pathOf(data), accept)
			if status != 200 || readFile(parts[0]).Syntax != dicom.ExplicitLittle || !bytes.Equal(pixelsOf(parts[0]), pixelsOf(original)) ||
				readFile(parts[0]).Data.Text(tag.SOPInstanceUID) != data.Text(tag.SOPInstanceUID) {
				t.Errorf("%s, %q: %d, or another image", converter, accept, status)
			}
		}
		for _, accept := range []string{asItIsKept, asFile + "; transfer-syntax=" + string(readFile(stored).Syntax)} {
			if _, parts := f.wado(wire.RoleAdmin, pathOf(data), accept); len(parts) != 1 || !bytes.Equal(parts[0], stored) {
				t.Errorf("%s, %q: not as it is stored", converter, accept)
			}
		}
		if _, parts := f.wado(wire.RoleAdmin, pathOf(data)+"/frames/1", "*/*"); len(parts) != 1 || !bytes.Equal(parts[0], pixelsOf(original)) {
			t.Errorf("%s: the frame is not plain", converter)
		}
	}
}

func TestALossyImageStaysMarkedOnceDecoded(t *testing.T) {
	f, data, dir := newFixture(t), synthetic.Photograph.Image(1, 1), t.TempDir()
	in, out, back := filepath.Join(dir, "in"), filepath.Join(dir, "out"), filepath.Join(dir, "back")
	Must(0, os.WriteFile(in, Must(synthetic.Encode(data)), 0o600))
	Must(0, exec.CommandContext(t.Context(), testenv.Program(t, "dcmcjpeg"), "+eb", "+un", in, out).Run())
	Must(0, exec.CommandContext(t.Context(), testenv.Program(t, "dcmdjpeg"), out, back).Run())
	var unmarked bytes.Buffer
	lossy := readFile(Must(os.ReadFile(out)))
	lossy.Data.Remove(tag.LossyImageCompression)
	Must(0, lossy.Write(&unmarked))
	f.stow(wire.RoleAdmin, "/studies", unmarked.Bytes())
	_, parts := f.wado(wire.RoleAdmin, pathOf(data), asFile)
	got, judged := readFile(parts[0]).Data, Must(os.ReadFile(back))
	if got.Text(tag.LossyImageCompression) != "01" || got.Text(tag.PhotometricInterpretation) != readFile(judged).Data.Text(tag.PhotometricInterpretation) {
		t.Errorf("it says %q and %q", got.Text(tag.LossyImageCompression), got.Text(tag.PhotometricInterpretation))
	}
	var off int
	ours, theirs := pixelsOf(parts[0]), pixelsOf(judged)
	for i := range theirs {
		off += int(max(ours[i], theirs[i]) - min(ours[i], theirs[i]))
	}
	if off > 2*len(theirs) {
		t.Errorf("it is %d levels from DCMTK's over %d samples", off, len(theirs))
	}
}

func TestWhatCannotBeDecodedIsRefusedBeforeAnyPart(t *testing.T) {
	f := newFixture(t)
	for i, syntax := range []dicom.Syntax{"1.2.840.10008.1.2.4.102", "1.2.840.10008.1.2.5"} { // H.264, and damaged run lengths
		var stored bytes.Buffer
		data := synthetic.CT.Image(i+1, 2).Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &dicom.Encapsulated{Fragments: []dicom.Bulk{dicom.BulkOf([]byte("no image"))}}})
		Must(0, (&dicom.File{Data: data, Syntax: syntax}).Write(&stored))
		f.stow(wire.RoleAdmin, "/studies", officetest.Slice(i+1, 1), stored.Bytes())
		study := dicomwebRoot + "/studies/" + data.Text(tag.StudyInstanceUID)
		for _, path := range []string{study, pathOf(data), pathOf(data) + "/frames/1"} {
			answer := f.call(wire.RoleAdmin, "GET "+path, "")
			if answer.Code != http.StatusNotAcceptable || !strings.Contains(decode[wire.Problem](answer).Next, "transfer-syntax=*") {
				t.Errorf("%s, %s: %d", syntax, path, answer.Code)
			}
		}
		if _, parts := f.wado(wire.RoleAdmin, study, asFile+", "+asItIsKept+"; q=0.1"); len(parts) != 2 || !bytes.Equal(parts[1], stored.Bytes()) {
			t.Errorf("%s: the second choice is not taken", syntax)
		}
	}
}

func TestAStudyThatIsBeingReadFollowsItsCaptures(t *testing.T) {
	f := newFixture(t)
	first := f.Add(officetest.Slice(1, 1))
	statuses := func() (all [2]int) {
		for i := range all {
			all[i], _ = f.wado(wire.RoleAdmin, pathOf(synthetic.CT.Image(1, i+1))+"/frames/1", "")
		}
		return all
	}
	before := statuses()
	f.Add(officetest.Slice(1, 2))
	joined := statuses()
	post[any](f, wire.RoleAdmin, "POST /v1/captures/"+first.ID.String()+"/withdraw", wire.Withdrawal{Reason: "duplicate"})
	if got := [][2]int{before, joined, statuses()}; !slices.Equal(got, [][2]int{{200, 404}, {200, 200}, {404, 200}}) {
		t.Errorf("got %v", got)
	}
}

func (f fixture) browserCookie(role rings.Code) string {
	link := decode[wire.SignInLink](f.call(role, "POST /v1/sign-in-links", ""))
	return route.SessionCookie + "=" + Must(http.ParseSetCookie(f.call("", "GET "+link.Path, "").Header().Get("Set-Cookie"))).Value
}

func TestListedOriginsMayCallDICOMwebWithAToken(t *testing.T) {
	const listed, allow = "https://viewer.example", "Access-Control-Allow-Origin"
	f := newFixture(t)
	f.server.Origins = Must(dicomwebapi.ParseOrigins([]string{"https://Viewer.example:443/", "http://localhost:3000"}))
	f.handler = f.server.Handler()
	token, cookie := []string{"Authorization", "Bearer admin"}, []string{"Cookie", f.browserCookie(wire.RoleAdmin)}
	for i, c := range []struct {
		route, origin string
		proof         []string
		status        int
		allowed       string
	}{
		{"OPTIONS " + dicomwebRoot + "/studies", listed, nil, 204, listed}, {"GET " + dicomwebRoot + "/studies", listed, token, 200, listed},
		{"POST " + dicomwebRoot + "/studies", listed, token, 415, listed}, {"GET " + dicomwebRoot + "/studies", listed, cookie, 401, listed},
		{"OPTIONS " + dicomwebRoot + "/studies", listed + ".other.example", nil, 405, ""}, {"GET " + dicomwebRoot + "/studies", "null", token, 200, ""},
		{"POST " + dicomwebRoot + "/studies", "https://other.example", token, 403, ""},
		{"GET /v1/status", listed, token, 200, ""}, {"POST /v1/studies/search", listed, token, 403, ""},
	} {
		answer := f.send(c.route, "", append([]string{"Origin", c.origin, "Sec-Fetch-Site", "cross-site"}, c.proof...)...)
		if answer.Code != c.status || answer.Header().Get(allow) != c.allowed || answer.Header().Get("Access-Control-Allow-Credentials") != "" {
			t.Errorf("case %d: %d %q", i, answer.Code, answer.Header().Get(allow))
		}
	}
	for _, bad := range []string{"*", "", "null", "viewer.example", "https://*.example", "https://viewer.example/ohif", "http://viewer.example", "https://a@viewer.example"} {
		if _, err := dicomwebapi.ParseOrigins([]string{bad}); err == nil {
			t.Errorf("%q is taken", bad)
		}
	}
}

func TestSingleImagesHaveABudgetOfTheirOwn(t *testing.T) {
	f := newFixture(t)
	f.Add(officetest.Slice(1, 1))
	token := f.clientToken(wire.AccountRights{Role: "admin", Scopes: []string{"images:read"}, PerMinute: 1})
	admitted := func(path string, most int) (count int) {
		for count < most && f.call(token, "GET "+path, "").Code == http.StatusOK {
			count++
		}
		return count
	}
	// The budgets fill a little meanwhile.
	if frames, others := admitted(pathOf(synthetic.CT.Image(1, 1))+"/frames/1", 200), admitted(dicomwebRoot+"/studies", 200); frames < 50 || frames == 200 || others != 1 {
		t.Errorf("%d frames and %d searches were admitted", frames, others)
	}
}

func TestOHIFIsServedUnderTheSignIn(t *testing.T) {
	f, dir := newFixture(t), t.TempDir()
	f.Add(officetest.Slice(1, 1))
	instance, cookie := "GET "+pathOf(synthetic.CT.Image(1, 1)), []string{"Cookie", f.browserCookie(wire.RoleClinician)}
	if f.send("GET /ohif/", "", cookie...).Code != 404 || f.send(instance+"/frames/1", "", cookie...).Code != 403 {
		t.Error("without the setting, a browser gets OHIF or frames")
	}
	if _, err := ohif.Open(dir); err == nil {
		t.Error("an empty folder is taken for OHIF")
	}
	for name, content := range map[string]string{
		"index.html": `<script>window.PUBLIC_URL="/"</script><script src="/app.js"></script><link href="https://fonts.example/a" rel="stylesheet">`,
		"app.js":     `r.p = "/";`, "app-config.js": "outside", ".npmrc": "secret",
	} {
		Must(0, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	Must(0, os.Symlink(filepath.Join(f.Dir, "keys.db"), filepath.Join(dir, "link.js")))
	f.server.OHIF = Must(ohif.Open(dir))
	defer f.server.OHIF.Close()
	strict := f.send("GET /", "").Header().Get("Content-Security-Policy")
	f.handler = f.server.Handler()
	for i, c := range []struct {
		route   string
		headers []string
		status  int
		has     string
	}{
		{"GET /ohif/", cookie, 200, "frame.js"}, {"GET /ohif/", nil, 303, ""}, {"GET /ohif/app/app.js", nil, 303, ""},
		{"GET /ohif/", []string{"Cookie", f.browserCookie(wire.RoleAuditor)}, 303, ""},
		{"GET /ohif/app/viewer", cookie, 200, `PUBLIC_URL="/ohif/app/"</script><script src="/ohif/app/app.js"></script>`},
		{"GET /ohif/app/viewer", slices.Concat(cookie, []string{"Sec-Fetch-Dest", "document"}), 303, ""},
		{"GET /ohif/app/app.js", cookie, 200, `r.p = "/ohif/app/";`}, {"GET /ohif/app/app.js", slices.Concat(cookie, []string{"Service-Worker", "script"}), 404, ""},
		{"GET /ohif/app/app-config.js", cookie, 200, "/v1/dicomweb"}, {"GET /ohif/app/link.js", cookie, 404, ""}, {"GET /ohif/app/.npmrc", cookie, 404, ""},
		{instance + "/frames/1", cookie, 200, ""}, {instance, cookie, 403, "download_off"}, {"GET /v1/session", cookie, 200, `"ohif":true`},
	} {
		if answer := f.send(c.route, "", c.headers...); answer.Code != c.status || !strings.Contains(answer.Body.String(), c.has) || strings.Contains(answer.Body.String(), "fonts.example") {
			t.Errorf("case %d: %d", i, answer.Code)
		}
	}
	if f.send("GET /", "").Header().Get("Content-Security-Policy") != strict || strings.Contains(f.send("GET /ohif/", "", cookie...).Header().Get("Content-Security-Policy"), "unsafe") {
		t.Error("the policy of our own pages is looser")
	}
}

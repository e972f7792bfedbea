package viewing

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// inviteClinician invites a person through the commands, and returns their account and token.
func inviteClinician(o Officer) (id, token string) {
	invited := strings.Fields(o.Expect(0, "invitation", "", "account", "add", "a.user", "--name", "A. User", "--role", "clinician"))
	const password = "correct horse battery\n"
	secret := regexp.MustCompile(`a.user: (\w+)`).FindStringSubmatch(o.Expect(1, "authenticator", invited[3]+"\n", "login", "--accept"))[1]
	code := Must(totp.GenerateCode(secret, time.Now())) + "\n"
	o.Expect(0, "", invited[3]+"\n"+password+password+code, "login", "--accept")
	o.Expect(1, "is wrong", "another\n"+code, "login", "a.user")
	return invited[1], strings.TrimSpace(o.Expect(0, "^rfs_", password+code, "login", "a.user"))
}

func isMounted(dir string) bool {
	return bytes.Contains(Must(os.ReadFile("/proc/self/mounts")), []byte(" "+dir+" "))
}

func mountAs(o Officer, token, dir string) *Process {
	p := Start(o.T, Built(o.T, "ringfence"), []string{"RINGFENCE_URL=" + o.Site.URL, "RINGFENCE_CA_FILE=" + o.Site.CAFile, "RINGFENCE_TOKEN=" + token}, "mount", dir)
	p.Await("it is mounted", func() bool { return strings.Contains(p.Stdout.String(), "Mounted") })
	return p
}

func needFUSE(t *testing.T) {
	testenv.Program(t, "fusermount")
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		t.Skip("needs /dev/fuse")
	}
	Must(0, device.Close())
}

func TestTheMountShowsAssignedPatientsUntilRevoked(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	dcmdump, python, input, dir := testenv.Program(t, "dcmdump"), testenv.Python(t, "pydicom"), t.TempDir(), t.TempDir()
	images := WriteImages(input, 2, 2)
	large := make([]byte, 9<<20)
	rand.Read(large)
	awkward := Must(synthetic.Encode(synthetic.MR.Image(1, 1).SetText(tag.SeriesDescription, "../a/b").SetBytes(tag.PixelData, large)))
	Must(0, os.WriteFile(filepath.Join(input, "large"), awkward, 0o600))
	_, site := ServeDemo(t, t.TempDir(), "--input", input)
	o := NewOfficer(t, site)
	account, token := inviteClinician(o)
	patient, _ := o.Find("SYNTHETIC-00001")
	o.Expect(0, "Done", "", "account", "assign", account, patient)
	mount := mountAs(o, token, dir)

	files := Must(filepath.Glob(filepath.Join(dir, "SYNTHETIC PATIENT001 SYNTHETIC-00001 *", "20250302 *", "000 *", "*.dcm")))
	if len(files) != 3 || len(Must(os.ReadDir(dir))) != 1 {
		t.Fatalf("the mount has %q", files)
	}
	for i, want := range [][]byte{Must(os.ReadFile(images[0])), Must(os.ReadFile(images[1])), awkward} {
		if !bytes.Equal(Must(os.ReadFile(files[i])), want) {
			t.Errorf("%s differs from what was captured", files[i])
		}
	}
	const dump = "import sys, hashlib, pydicom; d = pydicom.dcmread(sys.argv[1]); print(d, hashlib.sha256(d.PixelData).hexdigest())"
	for _, reader := range [][]string{{dcmdump, "+L"}, {python, "-c", dump}} {
		read := func(path string) string {
			return string(Must(exec.CommandContext(t.Context(), reader[0], append(reader[1:], path)...).Output()))
		}
		if got := read(files[0]); got != read(images[0]) || !strings.Contains(got, "PATIENT001") {
			t.Errorf("%s reads something else through the mount", reader[0])
		}
	}
	if os.WriteFile(files[0], nil, 0o600) == nil || os.Remove(files[0]) == nil {
		t.Error("the mount can be written to")
	}
	if os.Getuid() == 0 {
		Must(0, os.Chmod(filepath.Dir(dir), 0o755))
		other := exec.CommandContext(t.Context(), "ls", dir)
		other.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		if said, _ := other.CombinedOutput(); !bytes.Contains(said, []byte("denied")) {
			t.Errorf("another user is told %s", said)
		}
	}

	open, piece := Must(os.Open(files[2])), make([]byte, 100)
	defer open.Close()
	for _, revoke := range [][]string{{"unassign", account, patient}, {"disable", account}} {
		Must(open.ReadAt(piece, 5<<20))
		if !bytes.Equal(piece, awkward[5<<20:][:100]) {
			t.Error("a read from the middle differs")
		}
		o.Expect(0, "Done", "", append([]string{"account"}, revoke...)...)
		if _, err := open.ReadAt(piece, 5<<20); !errors.Is(err, fs.ErrPermission) {
			t.Errorf("after %s, the next read gives %v", revoke[0], err)
		}
		o.Expect(0, "Done", "", "account", "assign", account, patient)
	}
	if _, err := os.ReadDir(dir); !errors.Is(err, fs.ErrPermission) {
		t.Errorf("after the revocation, listing gives %v", err)
	}
	if mount.Stop(); isMounted(dir) || mount.Stderr.String() != "" {
		t.Errorf("with a file open it stays mounted, or says %s", mount.Stderr.String())
	}
	mountAs(o, site.Tokens[wire.RoleClinician], dir).Kill()
	testenv.Eventually(t, "a killed mount is cleared", func() bool { return !isMounted(dir) })
	for path, content := range FilesUnder(dir) {
		t.Errorf("%s has %d bytes on disk", path, len(content))
	}
}

func TestOrthancStoresFindsAndRetrievesAStudyByDICOMweb(t *testing.T) {
	t.Parallel()
	const plugin = "/usr/share/orthanc/plugins/libOrthancDicomWeb.so"
	program, dir, web := testenv.Program(t, "Orthanc"), t.TempDir(), testenv.FreeAddress(t)
	if _, err := os.Stat(plugin); err != nil {
		t.Skip("needs Orthanc's DICOMweb plugin")
	}
	demo, site := ServeDemo(t, t.TempDir(), "--input", t.TempDir())
	Must(0, os.WriteFile(filepath.Join(dir, "orthanc.json"), Must(json.Marshal(map[string]any{
		"StorageDirectory": dir, "IndexDirectory": dir, "HttpPort": json.Number(PortOf(web)), "RemoteAccessAllowed": false, "DicomServerEnabled": false,
		"Plugins": []string{plugin}, "HttpsCACertificates": site.CAFile, "DicomWeb": map[string]any{"Servers": map[string]any{"ringfence": map[string]any{
			"Url": site.URL + "/v1/dicomweb/", "HttpHeaders": map[string]string{"Authorization": "Bearer " + site.Tokens[wire.RoleClinician]},
		}}},
	})), 0o600))
	o := Orthanc("http://" + web)
	Start(t, program, nil, filepath.Join(dir, "orthanc.json")).Await("Orthanc answers", func() bool { return o.Call(t, http.MethodGet, "/system", "", new(any)) })
	ask := func(method, path, body string, answer any) {
		t.Helper()
		if !o.Call(t, method, path, body, answer) {
			t.Fatalf("Orthanc failed at %s", path)
		}
	}
	sent := map[string][]byte{}
	var instance struct{ ID, ParentStudy string }
	for _, path := range WriteImages(t.TempDir(), 1, 3) {
		content := Must(os.ReadFile(path))
		ask(http.MethodPost, "/instances", string(content), &instance)
		sent[instance.ID] = content
	}
	const server = "/dicom-web/servers/ringfence/"
	ask(http.MethodPost, server+"stow", `{"Resources": ["`+instance.ParentStudy+`"]}`, new(any))
	AwaitStatus(demo, site.As(t, wire.RoleAdmin), wire.Status{Ring1: 3, Ring2: 3})
	ask(http.MethodDelete, "/studies/"+instance.ParentStudy, "", new(any))

	var found []map[string]struct{ Value any }
	ask(http.MethodPost, server+"qido", `{"Uri": "/studies", "Arguments": {"PatientName": "SYNTHETIC*"}}`, &found)
	if len(found) != 1 || found[0]["00100020"].Value != "SYNTHETIC-00001" {
		t.Fatalf("it finds %d studies: %v", len(found), found)
	}
	ask(http.MethodPost, server+"retrieve", fmt.Sprintf(`{"Resources": [{"Study": %q}]}`, found[0]["0020000D"].Value), new(any))
	for id, want := range sent {
		response := Must(http.Get(string(o) + "/instances/" + id + "/file")) //nolint:bodyclose // It is closed below.
		if got := Must(io.ReadAll(response.Body)); response.Body.Close() != nil || !bytes.Equal(got, want) {
			t.Error("an instance came back changed")
		}
	}
}

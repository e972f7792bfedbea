package operations

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/pquerna/otp/totp"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestWhatInitPrintsWorksOnce(t *testing.T) {
	t.Parallel()
	c := NewClinic(t)
	Must(0, os.RemoveAll(string(c.Site)))
	printed := Ringfenced(t, nil, "init", string(c.Site), "--admin", "a.user", "--admin-name", `A. "Quoted" User`).WantExit(0).Stdout.String()
	c.Tokens = c.Access().Tokens
	invitation, token := regexp.MustCompile(`8443/\n +(\S+)`).FindStringSubmatch(printed)[1], regexp.MustCompile(`--token (\S+)`).FindStringSubmatch(printed)[1]
	station := c.Start(pki.RoleWorkstation)
	AwaitStatus(station, c.As(t, wire.RoleAdmin), wire.Status{})

	o, edge := NewOfficer(t, c.Contact), Built(t, "ringfence-edge")
	const password = "correct horse battery\n"
	secret := regexp.MustCompile(`a.user: (\w+)`).FindStringSubmatch(o.Expect(1, "authenticator", invitation+"\n", "login", "--accept"))[1]
	o.Expect(0, "", invitation+"\n"+password+password+Must(totp.GenerateCode(secret, time.Now()))+"\n", "login", "--accept")
	o.Expect(0, `a.user .*admin`, "", "account", "list")
	enrol := func() *Process {
		return Start(t, edge, nil, "enrol", "https://"+c.Intake, "--token", token, "--dir", filepath.Join(t.TempDir(), "edge"))
	}
	enrol().WantExit(0)

	// The settings still name both, and a restart must not bring them back.
	station.Stop()
	station = c.Start(pki.RoleWorkstation)
	AwaitStatus(station, c.As(t, wire.RoleAdmin), wire.Status{})
	enrol().WantExit(1)
	o.Expect(1, "invitation", invitation+"\n", "login", "--accept")
}

func TestDoctorAuditsTheBucketsAndRenewKeepsTheSiteWorking(t *testing.T) {
	t.Parallel()
	s3, c := s3test.Start(t), NewClinic(t)
	c.Set("WORKSTATION_RING1_FOLDER=", "WORKSTATION_RING1_S3_ENDPOINT="+s3.Config.Endpoint,
		"WORKSTATION_RING1_S3_ACCESS_KEY_ID="+s3.Config.AccessKeyID, "WORKSTATION_RING1_S3_SECRET_KEY_FILE="+s3.Config.SecretKeyFile)
	settings := c.Settings(pki.RoleWorkstation)
	doctor := func(code int, want ...string) {
		t.Helper()
		Ringfenced(t, c.Env, "doctor", "--config", settings).WantExit(code).WantOutput(want...)
	}
	doctor(0, "does not exist yet", "no workstation answers")

	tls := c.TLS(pki.RoleWorkstation)
	before := string(Must(os.ReadFile(tls.Certificate)))
	Ringfenced(t, nil, "renew", "--config", settings, c.Path("cloud", "cert.pem")).WantExit(0)
	Ringfenced(t, nil, "renew", "--config", settings, c.Path("edge", "cert.pem")).WantExit(1).WantOutput("an edge renews its own")
	if string(Must(os.ReadFile(tls.Certificate))) == before {
		t.Error("the certificate is the old one")
	}
	station := c.Start(pki.RoleWorkstation)
	c.Start(pki.RoleEdge)
	AwaitStatus(station, c.As(t, wire.RoleAdmin), wire.Status{Ring1: 8, Ring2: 8})
	doctor(0, "public access: no", "object lock: no", "the workstation is ready")
	Ringfenced(t, c.Env, "doctor", "cloud", "--config", c.Settings(pki.RoleCloud)).WantExit(0).WantOutput(c.Temporal + " answers")

	_, self, err := tls.LoadAs(pki.RoleWorkstation)
	bucket := rings.Bucket(Must(self, err).Tenant, rings.Local)
	owner := Must(minio.New(strings.TrimPrefix(s3.Config.Endpoint, "http://"), &minio.Options{
		Region: "us-east-1", Creds: credentials.NewStaticV4(s3.Config.AccessKeyID, strings.TrimSpace(string(Must(os.ReadFile(s3.Config.SecretKeyFile)))), ""),
	}))
	Must(0, owner.SetBucketPolicy(t.Context(), bucket,
		`{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::`+bucket+`/*"}]}`))
	doctor(1, "public access: yes")
}

func TestMetricsCountWhatHappensAndSuitTheAlertRules(t *testing.T) {
	t.Parallel()
	promtool, c, address := testenv.Program(t, "promtool"), NewClinic(t), testenv.FreeAddress(t)
	c.Set("WORKSTATION_METRICS_LISTEN=" + address)
	Must(0, os.WriteFile(c.Path("edge", "inbox", synthetic.NameMarker), []byte("of no known type"), 0o600))
	station, admin := c.Start(pki.RoleWorkstation), c.As(t, wire.RoleAdmin)
	c.Start(pki.RoleEdge)
	AwaitStatus(station, admin, wire.Status{Ring1: 9, Ring2: 8, Refused: 1})
	o := NewOfficer(t, c.Contact)
	o.Expect(1, "is wrong", "wrong\n000000\n", "login", synthetic.NameMarker)
	device := regexp.MustCompile(`[0-9a-f]{32}`).FindString(o.Expect(0, "", "", "device", "list"))
	plain := Must(apiclient.New("http://"+address, c.CAFile, ""))
	defer plain.Close()
	get := func(path string) string { return string(Must(plain.Do(t.Context(), http.MethodGet, path, nil))) }
	seen := get("/metrics")
	o.Expect(0, "", "", "device", "revoke", device)

	metrics := get("/metrics")
	for _, line := range []string{
		`ringfence_captures{state="ring2"} 8`, `ringfence_queue_depth{gate="deidentify"} 0`, `ringfence_sign_in_failures_total{method="password"} 1`,
		`ringfence_refusals_total{gate="deidentify",reason="unknown_type"} 1`, `ringfence_revocation_delay_seconds_count 1`, `ringfence_metrics_incomplete 0`,
	} {
		if !strings.Contains(metrics, line+"\n") {
			t.Errorf("the metrics lack %s:\n%s", line, strings.Join(regexp.MustCompile(`(?m)^ringfence_[^s].*`).FindAllString(metrics, -1), "\n"))
		}
	}
	if strings.Contains(metrics, synthetic.NameMarker) || get("/readyz") != "ready\n" {
		t.Error("the metrics hold a name, or the workstation is not ready")
	}
	check := exec.CommandContext(t.Context(), promtool, "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	if said, err := check.CombinedOutput(); err != nil {
		t.Errorf("promtool says %s", said)
	}
	for _, name := range regexp.MustCompile(`ringfence_\w+`).FindAllString(string(Must(os.ReadFile("../../deploy/prometheus/alerts.yml"))), -1) {
		// Copies wait only at a site with a destination.
		if !strings.Contains(seen+metrics, "\n"+name) && name != "ringfence_copies_waiting" {
			t.Errorf("an alert rule reads %s, which there is not", name)
		}
	}
}

func TestTheDemoRunsFromTheDebianPackage(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "nfpm")
	unpack, programs, completions, out := testenv.Program(t, "dpkg-deb"), Installed(t), t.TempDir(), t.TempDir()
	for _, name := range []string{"ringfence", "ringfence-edge", "ringfenced"} {
		path := filepath.Join(programs, name)
		for _, shell := range []string{"bash", "zsh", "fish"} {
			Must(0, os.WriteFile(filepath.Join(completions, name+"."+shell), []byte(Start(t, path, nil, "completion", shell).WantExit(0).Stdout.String()), 0o600))
		}
	}
	if said, err := exec.CommandContext(t.Context(), "../../deploy/packages/pack", programs, completions, "linux", runtime.GOARCH, "v1.2.3-4-gabc", out).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, said)
	}
	for _, name := range []string{"ringfence", "ringfence-edge"} {
		Start(t, unpack, nil, "--extract", filepath.Join(out, name+"_1.2.3+4+gabc_"+runtime.GOARCH+".deb"), out).WantExit(0)
		Must(os.Stat(filepath.Join(out, "usr/share/bash-completion/completions", name)))
	}
	Must(os.Stat(filepath.Join(out, "lib/systemd/system/ringfence-edge.service")))
	if licences := string(Must(os.ReadFile(filepath.Join(out, "usr/share/doc/ringfence/THIRD-PARTY")))); !strings.Contains(licences, "Endre Simo") || !strings.Contains(licences, "Temporal Technologies") {
		t.Error("the package lacks the licences of what is compiled in")
	}
	if status := Start(t, filepath.Join(out, "usr/bin/ringfenced"), nil, "demo", "--once", "--dir", t.TempDir()).Status(); status.Ring2 == 0 || status.Ring3 == 0 {
		t.Errorf("the demo ended with %+v", status)
	}
}

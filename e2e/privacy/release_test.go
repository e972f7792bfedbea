package privacy

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A publisher is a running demo, and the command line pointed at it.
type publisher struct {
	t *testing.T
	Contact
	Key string `json:"release_key"`

	dir, ringfence string
}

func servePublisher(t *testing.T, args ...string) (*Process, *publisher) {
	p := &publisher{t: t, dir: t.TempDir(), ringfence: Built(t, "ringfence")}
	demo, _ := ServeDemo(t, p.dir, args...)
	Must(0, json.Unmarshal(Must(os.ReadFile(filepath.Join(p.dir, "demo.json"))), p))
	return demo, p
}

func (p *publisher) run(role rings.Code, exit int, args ...string) string {
	p.t.Helper()
	run := Start(p.t, p.ringfence, []string{"RINGFENCE_URL=" + p.URL, "RINGFENCE_CA_FILE=" + p.CAFile, "RINGFENCE_TOKEN=" + p.Tokens[role]}, args...).WantExit(exit)
	return run.Stdout.String() + run.Stderr.String()
}

// pull returns the folder of a release whose signature has been checked.
func (p *publisher) pull(id string) string {
	p.t.Helper()
	folder := filepath.Join(p.t.TempDir(), "release")
	p.run("", 0, "pull", "release", id, folder, "--from", p.CatalogURL, "--key", p.Key)
	return folder
}

func (p *publisher) orderCohort() (file, id string) {
	file = filepath.Join(p.t.TempDir(), "cohort.toml")
	Must(0, os.WriteFile(file, []byte(CohortRelease), 0o600))
	return file, AnID.FindString(p.run(wire.RoleAdmin, 0, "release", "order", file))
}

func (p *publisher) preview(id string) (digest string) {
	return regexp.MustCompile(`sha256:\w+`).FindString(p.run(wire.RoleAuditor, 0, "release", "preview", id))
}

func readCSV(path string) [][]string {
	return Must(csv.NewReader(bytes.NewReader(Must(os.ReadFile(path)))).ReadAll())
}

// wantSameRows reads a Parquet file with hyparquet.
func wantSameRows(t *testing.T, parquet, csvFile string) {
	t.Helper()
	tool := filepath.Join("..", "..", "tools", "parquet-rows")
	if _, err := os.Stat(filepath.Join(tool, "node_modules")); err != nil {
		t.Skip("needs hyparquet: run npm install in tools/parquet-rows")
	}
	var rows [][]string
	Must(0, json.Unmarshal(Must(exec.CommandContext(t.Context(), testenv.Program(t, "node"), filepath.Join(tool, "rows.mjs"), parquet).Output()), &rows))
	if want := readCSV(csvFile); len(want) < 2 || !slices.EqualFunc(rows, want, slices.Equal) {
		t.Errorf("the Parquet file has\n%q\nand the CSV file\n%q", rows, want)
	}
}

// browse returns a page as Chromium has it after loading, and fails if the page's policy had to block anything.
func browse(t *testing.T, url string) string {
	t.Helper()
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--enable-logging=stderr",
		"--user-data-dir=" + t.TempDir(), "--dump-dom", url,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	var logged strings.Builder
	chromium := exec.CommandContext(t.Context(), testenv.Program(t, "chromium"), args...)
	chromium.Stderr = &logged
	page, err := chromium.Output()
	if err != nil || strings.Contains(logged.String(), "Content Security Policy") {
		t.Fatalf("%v\n%s", err, &logged)
	}
	return string(page)
}

func TestReleasesFromOrderToResearcher(t *testing.T) {
	t.Parallel()
	demo, p := servePublisher(t)
	first := AnID.FindString(p.run("", 0, "pull", "list", "--from", p.CatalogURL))

	t.Run("the demo's opens in the catalog page", func(t *testing.T) {
		page := browse(t, p.CatalogURL)
		for _, part := range []string{"Visceral fat and retinal thickness by age and sex", "<rect", `href="releases/` + first + `/data.parquet"`, p.Key} {
			if !strings.Contains(page, part) {
				t.Errorf("the catalog lacks %q", part)
			}
		}
		if report := browse(t, p.CatalogURL+"releases/"+first+"/report.html"); !strings.Contains(report, "mean of vat_mass_g") || strings.Contains(report, "80 and over") {
			t.Errorf("the report is\n%s", report)
		}
	})
	folder := p.pull(first)
	t.Run("and in another Parquet reader", func(t *testing.T) {
		wantSameRows(t, filepath.Join(folder, "data.parquet"), filepath.Join(folder, "data.csv"))
	})

	file, id := p.orderCohort()
	digest, page := p.preview(id), filepath.Join(t.TempDir(), "report.html")
	for role, seesBefore := range map[rings.Code]bool{wire.RoleAuditor: true, wire.RoleAdmin: false} {
		if p.run(role, 0, "release", "report", id, page); strings.Contains(string(Must(os.ReadFile(page))), "age, before") != seesBefore {
			t.Errorf("the %s has the wrong report", role)
		}
	}
	p.run("", 1, "pull", "release", id, t.TempDir(), "--from", p.CatalogURL, "--key", p.Key)
	p.run(wire.RoleAdmin, 1, "release", "approve", id, digest)
	p.run(wire.RoleAuditor, 0, "release", "approve", id, digest)
	if cohort := filepath.Join(p.pull(id), "data.csv"); len(readCSV(cohort)) != 1+87 || AnID.Match(Must(os.ReadFile(cohort))) {
		t.Errorf("the cohort is %q", readCSV(cohort))
	}
	if again := p.run(wire.RoleAdmin, 1, "release", "order", file); !strings.Contains(again, "an earlier release says exactly the same") {
		t.Errorf("ordered again: %s", again)
	}
	if listed := p.run(wire.RoleResearcher, 0, "release", "list"); strings.Count(listed, " published") != 2 {
		t.Errorf("listed\n%s", listed)
	}

	// A bucket that anyone may read is a folder of files named by id.
	bucket := httptest.NewServer(http.FileServer(http.Dir(filepath.Dir(Objects(p.dir, rings.Public)[0]))))
	defer bucket.Close()
	p.run("", 0, "pull", "release", id, t.TempDir(), "--from", bucket.URL, "--bucket", "--key", p.Key)

	tables := t.TempDir()
	p.run(wire.RoleResearcher, 1, "pull", "table", "studies", filepath.Join(tables, "refused.csv"))
	p.run(wire.RoleAdmin, 0, "pull", "table", "studies", filepath.Join(tables, "studies.csv"))
	p.run(wire.RoleAdmin, 0, "pull", "table", "studies", filepath.Join(tables, "studies.parquet"))
	if rows := readCSV(filepath.Join(tables, "studies.csv")); len(rows) != 1+2*99+8 || len(FilesUnder(tables)) != 2 {
		t.Errorf("%d rows of studies, in %d files", len(rows), len(FilesUnder(tables)))
	}
	book := filepath.Join(t.TempDir(), "studies.xlsx")
	p.run(wire.RoleAdmin, 0, "pull", "table", "studies", book)
	if said := p.run("", 0, "release", "cohort", book, book+".csv", "--quasi", "age", "--subject", "subject"); !bytes.HasPrefix(Must(os.ReadFile(book)), []byte("PK")) {
		t.Errorf("it is no workbook, and gave %s", said)
	}
	t.Run("a feature table in another Parquet reader", func(t *testing.T) {
		wantSameRows(t, filepath.Join(tables, "studies.parquet"), filepath.Join(tables, "studies.csv"))
	})

	admin := p.As(t, wire.RoleAdmin)
	log := string(Must(admin.Do(t.Context(), http.MethodGet, "/v1/audit/export", nil)))
	for _, code := range []string{"release_order", "release_preview", "release_approve", "no_second_person", "table_read", "not_a_table_reader"} {
		if !strings.Contains(log, `"`+code+`"`) {
			t.Errorf("the audit log lacks %s", code)
		}
	}
	if status := Must(apiclient.JSON[wire.Status](t.Context(), admin, http.MethodGet, "/v1/status")); status.Ring3 != 2 {
		t.Errorf("the status is %+v", status)
	}
	if demo.Stop(); demo.Stderr.String() != "" {
		t.Errorf("it logged\n%s", demo.Stderr.String())
	}
}

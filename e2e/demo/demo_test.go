// Package demo tests "ringfenced demo": the whole pipeline in one process, on good and bad input.
package demo

import (
	"bytes"
	"crypto/sha256"
	"encoding/csv"
	"encoding/json"
	"maps"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

func TestTheSyntheticClinicReachesRing3AndShowsEachRefusal(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	want := wire.Status{Ring1: 244, Ring2: 242, Held: 1, Refused: 1, Ring3: 1}
	run := DemoOnce(t, dir)
	if got := run.Status(); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	run.WantOutput("244 of 244 captures decided", "[inward_move]", "[cut_short]", "held ", "fewer than 11 patients: 80 and over")
	if strings.Contains(run.Stdout.String(), "image held") {
		t.Errorf("a map is held:\n%s", run.Stdout.String())
	}
	if logged := run.Stderr.String(); logged != "" {
		t.Errorf("a run without faults logged:\n%s", logged)
	}

	// Ring 3 has the five files of one release.
	figures := map[string][2]float64{}
	for _, path := range Objects(dir, rings.Public) {
		rows, _ := csv.NewReader(bytes.NewReader(Must(os.ReadFile(path)))).ReadAll()
		for _, row := range rows {
			if row[0] == "Age and sex" && row[3] == "mean" {
				figures[strings.Join(row[1:5], " ")] = [2]float64{Must(strconv.ParseFloat(row[6], 64)), Must(strconv.ParseFloat(row[7], 64))}
			}
		}
	}
	if len(Objects(dir, rings.Public)) != 5 || len(figures) != 3*2*2 {
		t.Fatalf("Ring 3 holds %v", figures)
	}
	// The clinic's patients are drawn around these means, for the middle of each band.
	for band, age := range map[string]float64{"under 40": 31, "40 to under 60": 51, "60 to under 80": 71} {
		fat, retina := 60+13*age, 310-0.35*age
		for name, want := range map[string][2]float64{
			" F mean vat_mass_g": {fat, 0.2}, " M mean vat_mass_g": {1.7 * fat, 0.2}, " F mean retina_thickness_um": {retina, 0.025}, " M mean retina_thickness_um": {retina + 5, 0.025},
		} {
			if got := figures[band+name]; math.Abs(got[0]-want[0]) > got[1]+want[0]*want[1] {
				t.Errorf("%s is %v ± %v, want about %v", band+name, got[0], got[1], want[0])
			}
		}
	}
	if got := DemoOnce(t, dir).Status(); got != want {
		t.Errorf("a second run gave %+v", got)
	}
}

func TestAnEmptyFolderReleasesNothingAndSaysSo(t *testing.T) {
	t.Parallel()
	run := DemoOnce(t, t.TempDir(), "--input", t.TempDir())
	if got := run.Status(); got != (wire.Status{}) {
		t.Errorf("got %+v", got)
	}
	run.WantOutput("Nothing was released", "[no_group_qualifies]")
}

func TestBadFilesAreKeptRefusedAndStopNothing(t *testing.T) {
	t.Parallel()
	dir, input := t.TempDir(), t.TempDir()
	whole := Must(os.ReadFile(WriteImages(input, 2, 1)[0]))
	for name, content := range map[string][]byte{"empty": {}, "cut": whole[:len(whole)-100], "letter": []byte("Dear colleague,\n")} {
		Must(0, os.WriteFile(filepath.Join(input, name), content, 0o600))
	}
	before := FilesUnder(input)
	run := DemoOnce(t, dir, "--input", input)
	if got, want := run.Status(), (wire.Status{Ring1: 5, Ring2: 2, Refused: 3}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	run.WantOutput("[empty_file]", "[cut_short]", "[unknown_type]")
	if sealed := len(Objects(dir, rings.Local)); sealed != 5 {
		t.Errorf("Ring 1 holds %d objects", sealed)
	}
	if !maps.EqualFunc(before, FilesUnder(input), bytes.Equal) {
		t.Error("the input was changed")
	}
}

func TestEveryCorpusFileIsAccountedForOnce(t *testing.T) {
	t.Parallel()
	dir, corpus := t.TempDir(), testenv.Shared(t, "corpus")
	distinct := map[[sha256.Size]byte]bool{}
	for _, content := range FilesUnder(corpus) {
		distinct[sha256.Sum256(content)] = true
	}
	first := DemoOnce(t, dir, "--input", corpus).Status()
	if first.Ring1 != int64(len(distinct)) || first.Ring2+first.Held+first.Refused != first.Ring1 || first.Ring2 < 200 {
		t.Errorf("%d different files gave %+v", len(distinct), first)
	}
	// Without the edge's memory of what it sent, every file is uploaded again.
	Must(0, os.RemoveAll(filepath.Join(dir, "site", "edge", "data")))
	if again := DemoOnce(t, dir, "--input", corpus).Status(); again != first || len(Objects(dir, rings.Local)) != len(distinct) {
		t.Errorf("a second run changed %+v to %+v, with %d objects", first, again, len(Objects(dir, rings.Local)))
	}
}

func TestKilledAtEachStageTheDemoEndsWithTheSameCounts(t *testing.T) {
	t.Parallel()
	dir, input := t.TempDir(), t.TempDir()
	WriteImages(input, 40, 10)
	Must(0, os.WriteFile(filepath.Join(input, "held"), Must(synthetic.Encode(synthetic.Photograph.Image(99, 1))), 0o600))
	for stage, reached := range []func() bool{
		func() bool {
			return len(Must(filepath.Glob(filepath.Join(dir, "site", "workstation", "data", "temporal", "*")))) > 0
		},
		func() bool { return len(Objects(dir, rings.Local)) >= 20 },
		func() bool { return len(Objects(dir, rings.Features)) >= 10 },
		func() bool { return len(Objects(dir, rings.Features)) >= 80 },
	} {
		// Without --once, so that the process is there to be killed however fast it is.
		run := Ringfenced(t, nil, "demo", "--dir", dir, "--input", input)
		run.Await("stage "+strconv.Itoa(stage), reached)
		run.Kill()
	}
	if got, want := DemoOnce(t, dir, "--input", input).Status(), (wire.Status{Ring1: 401, Ring2: 400, Held: 1, Ring3: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	site := &Clinic{T: t, Site: Site(filepath.Join(dir, "site"))}
	ring2 := site.OpenRing2(Must(store.OpenFolder(site.Path("cloud", "store"))))
	var decisions int
	for _, content := range ring2 {
		if _, kind := ring2doc.Heading(content); kind == ring2doc.KindKeepsake {
			decisions++
		}
	}
	// Beside its copy of the decisions, Ring 2 holds the records and the tissue maps of each series, the key and the draft.
	for ring, want := range map[rings.Ring]int{rings.Local: 401, rings.Features: decisions + 82, rings.Public: 5} {
		if got := len(Objects(dir, ring)); got != want {
			t.Errorf("%s holds %d objects, want %d", ring, got, want)
		}
	}
	WantEachOnce(t, ring2, 40, 10)
	if got := len(Pieces(dir)); got != 6 {
		t.Errorf("the tables are %d objects, want the register, and one part's index and four files", got)
	}
}

func TestLosingTemporalAndTheBrokerLosesNothing(t *testing.T) {
	t.Parallel()
	dir, input := t.TempDir(), t.TempDir()
	WriteImages(input, 30, 5)
	run := Ringfenced(t, nil, "demo", "--dir", dir, "--input", input)
	run.Await("the gate is at work", func() bool { return len(Objects(dir, rings.Features)) >= 10 })
	run.Kill()
	for _, part := range []string{"temporal", "broker"} {
		Must(0, os.Rename(filepath.Join(dir, "site", "workstation", "data", part), filepath.Join(t.TempDir(), part)))
	}
	if got, want := DemoOnce(t, dir, "--input", input).Status(), (wire.Status{Ring1: 150, Ring2: 150, Ring3: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestARunningDemoTakesAScannersImagesAndItsAuditLogVerifies(t *testing.T) {
	t.Parallel()
	storescu, ringfence, dir := testenv.Program(t, "storescu"), Built(t, "ringfence"), t.TempDir()
	run, demo := ServeDemo(t, dir, "--input", t.TempDir())
	if mode := Must(os.Stat(filepath.Join(dir, "demo.json"))).Mode(); mode != 0o600 {
		t.Errorf("demo.json has mode %v", mode)
	}
	Start(t, storescu, nil, append([]string{"127.0.0.1", strconv.Itoa(demo.DICOMPort)}, WriteImages(t.TempDir(), 2, 3)...)...).WantExit(0)
	AwaitStatus(run, demo.As(t, wire.RoleResearcher), wire.Status{Ring1: 6, Ring2: 6})

	auditor := demo.As(t, wire.RoleAuditor)
	capture := Must(apiclient.JSON[[]wire.Capture](t.Context(), auditor, http.MethodGet, "/v1/captures"))[0]
	trace := Must(apiclient.JSON[wire.Trace](t.Context(), auditor, http.MethodGet, "/v1/captures/"+capture.ID.String()+"/trace?reason=hipaa_18_name"))
	if len(trace.Decisions) != 1 || trace.Decisions[0].Target != "PatientName" {
		t.Errorf("the stored trace says of names: %+v", trace.Decisions)
	}

	export := Must(auditor.Do(t.Context(), http.MethodGet, "/v1/audit/export", nil))
	named := map[rings.Code]int{}
	for text := range bytes.Lines(export) {
		var line struct{ Event audit.Event }
		Must(0, json.Unmarshal(text, &line))
		for event := range line.Event.Each() {
			named[event.Subtype]++
		}
	}
	for subtype, want := range map[rings.Code]int{"capture": 6, "gate_read": 6, "deidentify": 12} { // a record and a map each
		if named[subtype] != want {
			t.Errorf("the %s events name a capture %d times, want %d", subtype, named[subtype], want)
		}
	}
	file := filepath.Join(t.TempDir(), "audit.jsonl")
	Must(0, os.WriteFile(file, export, 0o600))
	Start(t, ringfence, nil, "audit", "verify", file, "--key", demo.AuditKey).WantExit(0)
	Must(0, os.WriteFile(file, bytes.Replace(export, []byte("gate_read"), []byte("gate_idle"), 1), 0o600))
	Start(t, ringfence, nil, "audit", "verify", file, "--key", demo.AuditKey).WantExit(1)

	DemoOnce(t, dir).WantExit(1).WantOutput("another Ringfence process")
	run.Stop()
}

func TestMistakesOnTheCommandLineAreNamed(t *testing.T) {
	t.Parallel()
	input := t.TempDir()
	for _, c := range []struct {
		args []string
		exit int
		says string
	}{
		{[]string{"--version"}, 0, "ringfenced version"},
		{[]string{"demo", "--help"}, 0, "Examples:"},
		{[]string{"demo", "--onse"}, 2, "unknown flag"},
		{[]string{"demo", "--input", ""}, 2, "name a folder"},
		{[]string{"demo", "--input", filepath.Join(input, "absent")}, 1, "--input is not a folder"},
		{[]string{"demo", "--input", input, "--dir", filepath.Join(input, "data")}, 1, "lies inside the other"},
		{[]string{"workstation"}, 2, "config"},
		{[]string{"init", filepath.Dir(input)}, 1, "not empty"},
	} {
		Ringfenced(t, nil, c.args...).WantExit(c.exit).WantOutput(c.says)
	}
	if left := Must(os.ReadDir(input)); len(left) > 0 {
		t.Error("a refused run wrote into its input")
	}
}

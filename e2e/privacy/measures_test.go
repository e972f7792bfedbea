package privacy

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"image"
	"image/jpeg"
	"io"
	"maps"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/image/font"
	"golang.org/x/image/font/basicfont"
	"golang.org/x/image/math/fixed"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

const plantedName, plantedDate = "OSTERMAN^WILHELMINA", "19/02/1958"

// A measuring site is a clinic whose admin may pull Ring 2.
type measuringSite struct {
	*Clinic
	Officer
	station *Process
	others  []*Process
	admin   *apiclient.Client
}

// startMeasuring has the edge capture files, in place of its usual ones.
func startMeasuring(t *testing.T, files []*dicom.DataSet, settings ...string) *measuringSite {
	c := NewClinic(t)
	for path := range FilesUnder(c.Path("edge", "inbox")) {
		Must(0, os.Remove(path))
	}
	for i, data := range files {
		Must(0, os.WriteFile(c.Path("edge", "inbox", strconv.Itoa(i)), Must(synthetic.Encode(data)), 0o600))
	}
	accounts := regexp.MustCompile(`(?m)^id = "(\w+)"`).FindStringSubmatch(string(Must(os.ReadFile(c.Settings(pki.RoleWorkstation)))))
	c.Set(append(settings, "WORKSTATION_RELEASES_TABLE_READERS="+accounts[1])...)
	s := &measuringSite{Clinic: c, Officer: NewOfficer(t, c.Contact), station: c.Start(pki.RoleWorkstation), admin: c.As(t, wire.RoleAdmin)}
	s.Await("Captures to measure again", "remeasure", "--count")
	s.others = []*Process{c.Start(pki.RoleCloud), c.Start(pki.RoleEdge)}
	AwaitStatus(s.station, s.admin, wire.Status{Ring1: int64(len(files)), Ring2: int64(len(files))})
	return s
}

func (s *measuringSite) restart(settings ...string) {
	s.station.Kill()
	s.others[0].Kill() // it would be slow to try again
	s.Set(settings...)
	s.station = s.Start(pki.RoleWorkstation)
	s.Await("Captures to measure again", "remeasure", "--count")
	s.others[0] = s.Start(pki.RoleCloud)
}

// pull returns each row of a pull's table, by column.
func (s *measuringSite) pull(folder string, flags ...string) (rows []map[string]string) {
	s.Expect(0, "Pulled for", "", append([]string{"pull", "series", folder}, flags...)...)
	table := readCSV(filepath.Join(folder, "series.csv"))
	for _, cells := range table[1:] {
		rows = append(rows, map[string]string{})
		for i, name := range table[0] {
			rows[len(rows)-1][name] = cells[i]
		}
	}
	return rows
}

func (s *measuringSite) answer(patient int, consent, status string) {
	id, _ := s.Find(fmt.Sprintf("SYNTHETIC-%05d", patient))
	s.Expect(0, "", "I agree to "+consent, "consent", "publish", consent, "-")
	s.Expect(0, "", "", "consent", "record", id, consent, status)
}

func TestOnlyNumbersLeaveEachFormOfDXA(t *testing.T) {
	t.Parallel()
	for _, profile := range []string{"safe-harbor", "research"} {
		exam := synthetic.DXA{Visceral: 1234, Fat: 23456, Lean: 45678, Spine: 1.234, Neck: 0.826, Pounds: true, Commas: true, Name: plantedName, Date: plantedDate}
		broken := exam.LunarImage(5, false).SetText(tag.ImageComments, "<DXA_RESULTS><"+plantedName+" "+plantedDate)
		s := startMeasuring(t, append(exam.HologicPages(4), exam.LunarImage(1, false), exam.LunarImage(2, true), exam.LunarReport(3), broken), "WORKSTATION_GATE_PROFILE="+profile,
			"WORKSTATION_LOG_LEVEL=debug", "CLOUD_LOG_LEVEL=debug", "EDGE_LOG_LEVEL=debug")
		folder, found := filepath.Join(t.TempDir(), "pull"), map[string]int{}
		for _, row := range s.pull(folder) {
			grams, _ := strconv.ParseFloat(row["vat_mass_g"], 64)
			found[fmt.Sprint(row["modality"], " ", math.Round(grams), " ", row["bmd_l1_l4_g_cm2"], row["notes"])]++
		}
		if !maps.Equal(found, map[string]int{"bmd 1234 1.234": 4, "bmd 0 broken_results": 1}) {
			t.Errorf("%s: the rows are %v", profile, found)
		}
		seen := append(slices.Collect(maps.Values(FilesUnder(folder))), []byte(s.Expect(0, "", "", "audit", "export")))
		seen = slices.Concat(seen, s.OpenRing2(Must(store.OpenFolder(s.Path("cloud", "store")))), slices.Collect(maps.Values(FilesUnder(s.Path("workstation")))))
		for _, p := range append(s.others, s.station) {
			seen = append(seen, []byte(p.Stderr.String()))
		}
		for _, marker := range []string{"osterman", "wilhelmina", plantedDate, "19580219", "1958-02-19"} {
			if slices.ContainsFunc(seen, func(content []byte) bool { return bytes.Contains(bytes.ToLower(content), []byte(marker)) }) {
				t.Errorf("%s: %s is in Ring 2, a log or the clear", profile, marker)
			}
		}
	}
}

var oneBScan = synthetic.Raster{Scans: 1, Columns: 192, Rows: 176, Width: 6, RowSize: 0.005}

func scansOf(patients int) (files []*dicom.DataSet) {
	for patient := 1; patient <= patients; patient++ {
		files = append(files, synthetic.Eye{Laterality: "R", Thickness: 250 + 20*float64(patient), Speckle: 0.04}.Scan(oneBScan, patient, 1))
	}
	return files
}

// whose returns the patients of rows from [scansOf], by their thickness.
func whose(rows []map[string]string) (patients []int) {
	for _, row := range rows {
		patients = append(patients, int(math.Round((Must(strconv.ParseFloat(row["retina_thickness_right_um"], 64))-255)/20)))
	}
	return slices.Sorted(slices.Values(patients))
}

func TestAPullFollowsEachPatientsConsent(t *testing.T) {
	t.Parallel()
	s, folder := startMeasuring(t, scansOf(4), "WORKSTATION_GATE_IMAGES=OPT"), filepath.Join(t.TempDir(), "pull")
	want := func(why string, flags string, patients ...int) {
		t.Helper()
		rows := s.pull(folder, strings.Fields(flags)...)
		// Each has its measures, its header, its map and its image. The folder has five files of its own.
		if got := whose(rows); !slices.Equal(got, patients) || len(FilesUnder(folder)) != 5+4*len(patients) {
			t.Errorf("%s: the pull has %v, in %d files; want %v", why, got, len(FilesUnder(folder)), patients)
		}
	}
	want("at first", "", 1, 2, 3, 4)
	want("without a grant", "--training")
	want("of another modality", "--modality ct")
	s.answer(2, "ai_training", "granted")
	s.answer(3, "ai_training", "granted")
	want("with two", "--training", 2, 3)
	s.answer(3, "research", "withdrawn")
	want("after a withdrawal from research", "--training", 2)
	s.answer(2, "ai_training", "withdrawn")
	want("after one from training", "--training")
	want("which leaves research", "--modality OPT", 1, 2, 4)

	s.answer(4, "research", "granted")
	s.restart("WORKSTATION_CONSENT_RESEARCH_OPT_IN=true")
	Must(0, os.WriteFile(s.Path("edge", "inbox", "new"), Must(synthetic.Encode(scansOf(5)[4])), 0o600))
	AwaitStatus(s.station, s.admin, wire.Status{Ring1: 5, Ring2: 5})
	want("when research is opt-in", "", 4)
	s.restart("WORKSTATION_CONSENT_RESEARCH_OPT_IN=false")
	want("when it is no longer", "", 1, 2, 4, 5)

	other := t.TempDir()
	Must(0, os.WriteFile(filepath.Join(other, "thesis"), nil, 0o600))
	s.Expect(1, "neither empty nor an earlier pull", "", "pull", "series", other)
	if _, err := s.As(t, wire.RoleResearcher).Do(t.Context(), http.MethodGet, "/v1/dataset?purpose=research", nil); err == nil || !strings.Contains(err.Error(), "not approved") {
		t.Errorf("an account that is no approved reader got %v", err)
	}
	s.Expect(0, `(?s)dataset_read.*training.*not_a_table_reader`, "", "audit", "export")
}

func TestMeasuringAgainGoesOnAfterAKillAndSurvivesABrokenModel(t *testing.T) {
	t.Parallel()
	files := append(scansOf(12), synthetic.CT.Image(20, 1), synthetic.CT.Image(20, 2), synthetic.CT.Image(20, 3))
	s, folder := startMeasuring(t, files), filepath.Join(t.TempDir(), "pull")
	s.Expect(0, "measure again: 0", "", "remeasure")
	model := func(script string) {
		path := s.Path("workstation", "model")
		Must(0, os.WriteFile(path, []byte("#!/bin/sh\ncat >/dev/null\n"+script+"\n"), 0o700))
	}
	model("exit 1")
	settings := s.Settings(pki.RoleWorkstation)
	Must(0, os.WriteFile(settings, fmt.Appendf(Must(os.ReadFile(settings)), "\n[gate.model]\ncommand = [%q]\n[[gate.model.embeddings]]\nname = 'pair'\nlength = 2\n", s.Path("workstation", "model")), 0o600))
	s.restart()
	s.Expect(1, "keep the measures that they had", "", "remeasure")
	AwaitStatus(s.station, s.admin, wire.Status{Ring1: 15, Ring2: 15})
	before := s.pull(folder)

	model(`sleep 0.2; echo '{"embeddings": {"pair": [1, -1]}}'`)
	Must(s.admin.Do(t.Context(), http.MethodPost, "/v1/remeasuring?retry=true", nil))
	s.restart()
	s.Expect(0, `(\d+) of \d+ captures measured again`, "", "remeasure")
	s.Expect(0, "measure again: 0", "", "remeasure", "--count")
	after, embedded := s.pull(folder), 0
	for _, content := range FilesUnder(folder) {
		embedded += bytes.Count(content, []byte(`"model_pair"`))
	}
	for _, row := range after {
		row["methods"] = strings.Replace(row["methods"], "model=1 ", "", 1)
	}
	if len(before) != 13 || embedded != 15 || !reflect.DeepEqual(before, after) {
		t.Errorf("%d records have the embedding, and the rows went from %v to %v", embedded, before, after)
	}
	s.restart("WORKSTATION_GATE_MODEL_VERSION=2")
	s.Expect(0, "measure again: 15", "", "remeasure", "--count")
}

func TestADeclaredDermoscopyPhotoNeedsNoReviewUnlessItShowsMore(t *testing.T) {
	t.Parallel()
	address := testenv.FreeAddress(t)
	s := startMeasuring(t, scansOf(1))
	s.others[1].Stop()
	token := strings.TrimSpace(Start(t, Built(t, "ringfence-edge"), nil, "account", "scope", "--role", "camera", "--capture-type", "Dermoscopy", "--mm-per-pixel", "0.02",
		"--config", s.Settings(pki.RoleEdge)).WantExit(0).Stdout.String())
	s.Set("EDGE_HTTP_LISTEN=" + address)
	s.Start(pki.RoleEdge)
	AwaitPort(t, PortOf(address))
	mole := func(radius float64, writing string) *bytes.Buffer {
		var file bytes.Buffer
		picture := synthetic.Mole{Width: 640, Height: 480, Radius: radius, Hairs: 2}.Picture()
		(&font.Drawer{Dst: picture, Src: image.Black, Face: basicfont.Face7x13, Dot: fixed.P(20, 30)}).DrawString(writing)
		Must(0, jpeg.Encode(&file, picture, &jpeg.Options{Quality: 92}))
		return &file
	}
	var captures []rings.ID
	for query, file := range map[string]io.Reader{"": mole(100, ""), "?capture_type=macroscopic": mole(90, ""), "?mm_per_pixel=0,03": mole(80, "OSTERMAN WILHELMINA 19580219")} {
		request := Must(http.NewRequest(http.MethodPost, "http://"+address+"/v1/photos"+query, file))
		request.Header.Set("Authorization", "Bearer "+regexp.MustCompile(`rf_\w+`).FindString(token))
		response := Must(http.DefaultClient.Do(request)) //nolint:bodyclose // It is, below.
		var taken struct{ Captures []rings.ID }
		Must(0, cmp.Or(json.NewDecoder(response.Body).Decode(&taken), response.Body.Close()))
		captures = append(captures, taken.Captures...)
	}
	AwaitStatus(s.station, s.admin, wire.Status{Ring1: 4, Ring2: 1, Held: 3})
	Must(s.admin.Do(t.Context(), http.MethodPost, "/v1/assignments", wire.Assignment{Patient: wire.Patient{ID: "SYNTHETIC-00001"}, Captures: captures}))
	AwaitStatus(s.station, s.admin, wire.Status{Ring1: 4, Ring2: 2, Held: 2})

	patient, _ := s.Find("SYNTHETIC-00001")
	upload := func(file io.Reader) rings.Code {
		var status wire.UploadStatus
		order := wire.UploadOrder{Kind: wire.KindPhoto, Patient: Must(rings.ParseID(patient)), Optics: wire.Optics{CaptureType: wire.Dermoscopic}}
		Must(0, json.Unmarshal(Must(s.admin.Do(t.Context(), http.MethodPost, "/v1/uploads", order)), &status))
		Must(s.admin.Do(t.Context(), http.MethodPut, status.ContentPath, apiclient.Body{ContentType: "image/jpeg", Content: file}))
		return Must(apiclient.JSON[wire.UploadStatus](t.Context(), s.admin, http.MethodGet, "/v1/uploads/"+status.ID.String()+"/status?wait=true")).Status
	}
	if status := upload(mole(70, "")); status != "processed" {
		t.Errorf("a declared upload is %s", status)
	}
	folder := filepath.Join(t.TempDir(), "pull")
	rows := s.pull(folder, "--modality", "dms")
	slices.SortFunc(rows, func(a, b map[string]string) int { return strings.Compare(a["notes"], b["notes"]) })
	masks, photos := Must(filepath.Glob(folder+"/series/*/*-map-lesion.png")), Must(filepath.Glob(folder+"/series/*/*-image*"))
	if len(rows) != 2 || len(masks) != 2 || len(photos) > 0 || rows[1]["notes"] != "no_scale" || math.Abs(Must(strconv.ParseFloat(rows[0]["lesion_diameter_mm"], 64))-4) > 0.2 {
		t.Errorf("Ring 2 has %v, with %d masks and %d photos", rows, len(masks), len(photos))
	}
	t.Run("a portrait that is declared as one", func(t *testing.T) {
		for _, path := range Must(filepath.Glob(filepath.Join(testenv.Shared(t, "clinic", "faces"), "*.jpg"))) {
			if status := upload(bytes.NewReader(Must(os.ReadFile(path)))); status != "held" {
				t.Errorf("%s is %s", filepath.Base(path), status)
			}
		}
	})
}

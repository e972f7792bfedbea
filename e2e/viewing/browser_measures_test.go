package viewing

import (
	"encoding/csv"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

var cube = synthetic.Raster{Scans: 25, Columns: 512, Rows: 400, Width: 6.4, RowSize: 0.0039}

// scanOf returns a patient's OCT in a year, and its true mean thickness.
func scanOf(raster synthetic.Raster, patient, year int, thickness float64) (*dicom.DataSet, float64) {
	eye, mean := synthetic.Eye{Laterality: "R", Thickness: thickness, Tilt: 14, Speckle: 0.05, Vessels: 4, Seed: 3}, 0.0
	for n := range raster.Scans * raster.Columns {
		here, _ := eye.Layers(raster.Place(n/raster.Columns, n%raster.Columns))
		mean += here / float64(raster.Scans*raster.Columns)
	}
	return synthetic.OnDay(eye.Scan(raster, patient, 1), fmt.Sprint(year, "0412")).SetText(tag.StudyDescription, "Macular OCT").SetText(tag.SeriesDescription, "Right eye"), mean
}

func TestOneOCTScanFromTheScannerToItsOverlayItsTrendAndAPublishedMean(t *testing.T) {
	storescu, dir := testenv.Program(t, "storescu"), t.TempDir()
	v := startVisit(t, func(string) {})
	var paths []string
	send := func(data *dicom.DataSet) {
		paths = append(paths, filepath.Join(dir, strconv.Itoa(len(paths))))
		Must(0, os.WriteFile(paths[len(paths)-1], Must(synthetic.Encode(data)), 0o600))
	}
	small := synthetic.Raster{Scans: 15, Columns: 192, Rows: 200, Width: 6.4, RowSize: 0.005}
	followed, latest := scanOf(cube, 1, 2025, 310)
	own := latest
	for year, thickness := range map[int]float64{2022: 324, 2023: 321, 2024: 314} {
		earlier, mean := scanOf(small, 1, year, thickness)
		send(earlier)
		own += mean
		send(synthetic.OnDay(synthetic.DXA{Visceral: 4.1 * (640 - thickness), Fat: 24_000, Lean: 47_000, Spine: 1.1, Neck: 0.95}.LunarImage(1, false), fmt.Sprint(year, "0412")))
	}
	const patients = 12
	everyone := own / 4 / patients
	for patient := 2; patient <= patients; patient++ {
		scan, mean := scanOf(small, patient, 2025, 296+float64(patient))
		send(scan)
		everyone += mean / patients
	}
	send(synthetic.Mole{Width: 640, Height: 480, Radius: 110, Lobes: 0.15, Mottle: 0.15, Hairs: 4, Rim: true}.Image(1, 1, 0.02).SetText(tag.StudyDescription, "Dermoscopy"))
	send(followed)
	Start(t, storescu, nil, append([]string{"-R", "127.0.0.1", strconv.Itoa(v.demo.DICOMPort)}, paths...)...).WantExit(0)
	AwaitStatus(v.process, v.admin, wire.Status{Ring1: int64(len(paths)), Ring2: int64(len(paths))})
	// shown waits for a number on the page that is within 1% of want.
	shown := func(selector string, want float64) {
		v.until(fmt.Sprintf(`[...document.querySelectorAll(%%s)].some((e) => Math.abs(parseFloat(e.textContent) / %f - 1) < 0.01)`, want), selector)
	}
	openPatient := func() {
		v.section("Worklist")
		v.until(`[...document.querySelectorAll("td button")].find((b) => b.textContent.includes("PATIENT001"))?.click() ?? document.querySelector(".trends")`)
	}
	v.step("the patient's page plots it", func() {
		v.join(wire.RoleAdmin)
		openPatient()
		v.see("Measures over time", "Retinal thickness, central subfield", "Visceral fat mass", "Computed on this workstation", "Computed by the device", "no diagnosis")
		shown(".trends figure:first-child strong", latest)
		v.until(`document.querySelectorAll(".trends figure:first-child circle").length === 4`)
		v.inspect("trends")
	})
	v.step("the viewer draws its layers", func() {
		v.until(`(document.querySelector(".trends summary").click(), true)`)
		v.press("12 Apr 2025")
		v.see("Nerve fibre layer", "Right, inner nasal", "no diagnosis")
		shown(".measures dd", latest)
		for range 12 {
			v.keys(kb.PageDown)
		}
		v.see("Image 13 of 25")
		// The tint of the membrane's border is the only strong blue in a grey scan.
		const bluePixels = `(() => { const c = document.querySelector(".stage canvas"), p = c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
			let n = 0; for (let i = 0; i < p.length; i += 4) n += p[i + 2] - p[i] > 100; return n })()`
		v.until(bluePixels + " > 500")
		v.inspect("oct")
		v.until(`(document.querySelector(".measures input").click(), true)`)
		v.until(bluePixels + " === 0")
	})
	v.step("and the lesion of a photo", func() {
		openPatient()
		v.until(`[...document.querySelectorAll("tr")].find((row) => row.textContent.includes("Dermoscopy"))?.querySelector("button").click() ?? document.querySelector(".viewer")`)
		v.see("Lesion area", "mm²")
		v.inspect("lesion")
	})
	v.step("the catalog has it in a mean", func() {
		file := `title = "Retinas"
licence = "CC-BY-4.0"
kind = "aggregate"
cohort = { table = "series", where = { modality = ["opt"] } }
columns = [{ name = "retina_thickness_um", role = "measure" }]
tables = [{ name = "All", statistics = ["mean"] }]`
		id := asAdmin[wire.Release](v, "POST /v1/releases", apiclient.Body{ContentType: "application/toml", Content: strings.NewReader(file)}).ID.String()
		auditor, path := v.demo.As(t, wire.RoleAuditor), "/v1/releases/"+id
		v.process.Await("it is built", func() bool { return asAdmin[wire.Release](v, "GET "+path, nil).Stage == wire.StageAwaiting })
		Must(auditor.Do(t.Context(), http.MethodPost, path+"/approve", wire.Approval{Digest: Must(apiclient.JSON[wire.Preview](t.Context(), auditor, http.MethodGet, path+"/preview")).Digest}))
		v.process.Await("it is published", func() bool { return asAdmin[wire.Release](v, "GET "+path, nil).State == "published" })
		response := Must(http.Get(v.demo.CatalogURL + "releases/" + id + "/data.csv")) //nolint:bodyclose // It is, below.
		defer response.Body.Close()
		rows := Must(csv.NewReader(response.Body).ReadAll())
		row := rows[slices.IndexFunc(rows, func(row []string) bool { return slices.Contains(row, "mean") })]
		value, margin := row[len(row)-2], Must(strconv.ParseFloat(row[len(row)-1], 64))
		if math.Abs(Must(strconv.ParseFloat(value, 64))-everyone) > margin+0.005*everyone {
			t.Errorf("the published mean is %s ± %v, and the true one %.1f", value, margin, everyone)
		}
		v.mu.Lock()
		v.url = strings.TrimSuffix(v.demo.CatalogURL, "/")
		v.mu.Unlock()
		v.visit("/releases/" + id + "/report.html")
		v.see("retina_thickness_um", value)
	})
	v.process.Stop()
}

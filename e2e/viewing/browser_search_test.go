package viewing

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

func writeNamesakes(dir string) {
	long := strings.Repeat("W", 64)
	for i, name := range []string{"Osterman^Maja", "Österberg^Jo", "Quill^Ada", "Foster" + long[6:]} {
		data := synthetic.MR.Image(i+1, 1).SetText(tag.PatientName, name).SetText(tag.StudyDate, fmt.Sprintf("2025030%d", i+1)).SetText(tag.AccessionNumber, fmt.Sprint("A-100", i+1))
		if i == 3 {
			data.SetText(tag.PatientID, long).SetText(tag.StudyDescription, long).SetText(tag.AccessionNumber, long[:16])
		}
		Must(0, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), Must(synthetic.Encode(data)), 0o600))
	}
}

// seek types in the search box, as a person does.
func (v *visit) seek(text string) {
	v.t.Helper()
	v.until(`idle() && (field("Name, ID").focus(), field("Name, ID").select(), true)`)
	v.keys(text + kb.Enter)
}

// seeRows waits for rows that start with these words, and no others.
func (v *visit) seeRows(starts string) {
	v.t.Helper()
	v.until(`idle() && [...document.querySelectorAll("tbody tr")].map((row) => row.innerText.trim().slice(0, 6)).join(" ") === %s`, starts)
}

func (v *visit) seeAllWithin(width int64) {
	v.t.Helper()
	if !evaluate[bool](v.browser, `[document.documentElement, document.querySelector(".table")].every((e) => e.scrollWidth <= e.clientWidth) &&
		[...document.querySelectorAll("tbody button")].every((b) => b.getBoundingClientRect().right <= innerWidth)`) {
		v.t.Errorf("at %d pixels, something is pushed off the screen", width)
	}
}

func TestFindingAPatientInChromium(t *testing.T) {
	v := startVisit(t, writeNamesakes)
	v.followLink(wire.RoleClinician)
	for _, size := range [][2]int64{{laptopWidth, laptopHeight}, {tabletWidth, tabletHeight}} {
		inspect := func(name string) {
			v.inspect(name)
			v.run(chromedp.EmulateViewport(size[0], size[1]))
		}
		v.run(chromedp.EmulateViewport(size[0], size[1]))
		v.step("three letters find a patient", func() {
			v.section("Patients")
			v.seek("ost")
			v.seeRows("Foster Österb Osterm")
			v.seeAllWithin(size[0])
			inspect("search-patients")
			v.press("Sort by Name")
			v.seeRows("Osterm Österb Foster")
			v.clickRow("")
			v.until(`idle() && document.querySelector("h1").textContent.includes("Osterman, Maja")`)
			v.press("Back")
			v.seeRows("Osterm Österb Foster")
			v.press("Sort by Name")
			v.seeRows("Foster Österb Osterm")
		})
		v.step("the worklist is searched and sorted", func() {
			v.section("Worklist")
			v.seek("2 Mar 2025 to 4 Mar 2025")
			v.press("Sort by Study")
			v.seeRows("Foster Quill, Österb")
			v.seeAllWithin(size[0])
			inspect("search-worklist")
			v.press("Sort by Patient")
			v.seeRows("Foster Österb Quill,")
			v.seek("2026..2025")
			v.see("no range of dates")
			v.seek("a-1001")
			v.seeRows("Osterm")
			v.clickRow("")
			v.until(`document.querySelector(".stage canvas")`)
		})
	}
	for _, request := range v.sent() {
		if address := strings.ToLower(strings.Fields(request)[1]); !strings.HasPrefix(address, "data:") && (strings.Contains(address, "=ost") || strings.Contains(address, "a-1001")) {
			t.Errorf("an address has what was typed: %s", request)
		}
	}
	if evaluate[string](v.browser, `location.hash + localStorage.length + sessionStorage.length`) != "#/worklist00" || strings.Contains(v.process.Stderr.String(), "a-1001") {
		t.Error("the address, the browser's storage or the log has something of a search")
	}
	v.process.Stop()
}

package viewing

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

func writeInstances(dir string, all ...*dicom.DataSet) {
	for i, data := range all {
		writeUpload(dir, fmt.Sprint(i), Must(synthetic.Encode(data)))
	}
}

// writeEchoes writes a cine of three frames for each of thirteen patients.
func writeEchoes(dir string) {
	var all []*dicom.DataSet
	for patient := 1; patient <= 13; patient++ {
		data, own := echo(), synthetic.Ultrasound.Image(patient, 1)
		for _, t := range []tag.Tag{tag.PatientName, tag.PatientID, tag.PatientBirthDate, tag.AccessionNumber, tag.StudyInstanceUID, tag.SeriesInstanceUID, tag.SOPInstanceUID} {
			data.SetText(t, own.Text(t))
		}
		all = append(all, data)
	}
	writeInstances(dir, all...)
}

func (v *visit) heldStudies() []wire.HeldStudy {
	return asAdmin[wire.HeldStudies](v, "GET /v1/studies/held", nil).Items
}

// clickRow clicks the edge of the first cell that has this text, where no button is.
func (v *visit) clickRow(text string) {
	v.until(`idle() && (window.cell = [...document.querySelectorAll("td")].find((td) => td.innerText.includes(%s)))`, text)
	at := evaluate[struct{ X, Y float64 }](v.browser, `(cell.scrollIntoView({block: "center"}), cell.getBoundingClientRect().toJSON())`)
	v.run(chromedp.MouseClickXY(at.X+4, at.Y+4))
}

// inspectBothWidths has axe judge at a tablet's width too, where nothing may reach past the edge.
func (v *visit) inspectBothWidths(name string) {
	v.t.Helper()
	v.inspect(name)
	v.run(chromedp.EmulateViewport(tabletWidth, tabletHeight))
	v.until(`document.documentElement.scrollWidth <= innerWidth`)
	for _, fault := range v.axeFaults() {
		v.t.Errorf("%s on a tablet: %s", name, fault)
	}
	v.run(chromedp.EmulateViewport(laptopWidth, laptopHeight))
	v.until(`document.documentElement.scrollWidth <= innerWidth`)
}

func TestClearingManyHeldItemsAtOnce(t *testing.T) {
	v := startVisit(t, writeEchoes)
	v.process.Await("all are held", func() bool { return len(v.heldStudies()) == 13 })
	v.step("one is scrolled as in the viewer, and approved only once it was shown", func() {
		v.join(wire.RoleClinician)
		v.section("Held queue")
		v.clickRow("text burned into its pixels")
		v.see("Image 1 of 3", "2 frames not shown yet")
		v.until(`!control("Approve")`)
		v.run(input.DispatchMouseEvent(input.MouseWheel, 300, 400).WithDeltaX(0).WithDeltaY(100))
		v.see("Image 2 of 3", "1 frame not shown yet")
		v.until(`(document.querySelector(".stage canvas").focus(), true)`)
		v.keys(kb.Home)
		v.see("Image 1 of 3")
		v.press("Contact sheet")
		v.until(`control("Approve")`)
		v.inspectBothWidths("review-sheet")
		v.press("Back")
	})
	v.step("ten are approved together", func() {
		v.see("0 selected")
		for patient := 1; patient <= 11; patient++ {
			v.tick(fmt.Sprintf("Select US of SYNTHETIC, PATIENT%03d", patient))
		}
		v.see("11 selected")
		v.inspectBothWidths("held-selected")
		v.press("Review together")
		v.until(`!document.body.innerText.includes("looking for text") && control("Approve 1")`)
		v.see("1 of 11 ticked captures can be approved")
		v.inspectBothWidths("together")
		v.tick("SYNTHETIC, PATIENT011")
		v.until(`(document.querySelector(".contacts .badge.warn")?.closest("section").scrollIntoView(), !document.querySelector(".contacts .badge.warn"))`)
		v.press("Approve 10")
		v.tick("I have looked")
		v.inspectBothWidths("together-approve")
		v.press("Approve")
		v.see("10 captures approved")
		v.process.Await("they are in Ring 2", func() bool { return asAdmin[wire.Status](v, "GET /v1/status", nil).Ring2 == 10 })
		approvals := asAdmin[wire.AuditPage](v, "GET /v1/audit/events?subtype=review_release&actor="+v.account(), nil).Entries
		left := v.heldStudies()
		if len(approvals) != 10 || len(left) != 3 || !slices.ContainsFunc(left, func(s wire.HeldStudy) bool { return strings.Contains(s.Patient.Identity.Name, "011") }) {
			v.t.Errorf("%d approvals were audited, and %d studies are left", len(approvals), len(left))
		}
	})
	v.step("a closer look takes a capture off the sheet's decision", func() {
		v.section("Held queue")
		v.tick("Select all")
		v.press("Review together")
		v.see("of 3 ticked captures")
		v.until(`(document.querySelector(".tile").click(), true)`)
		v.see("Before")
		v.press("Back")
		v.see("of 2 ticked captures")
	})
	v.step("what a colleague has decided meanwhile is named", func() {
		v.section("Held queue")
		v.tick("Select all")
		taken := v.heldStudies()[0]
		asAdmin[any](v, "POST /v1/captures/"+taken.Held[0].Captures[0].String()+"/reject", nil)
		v.press("Reject", "Reject")
		v.see("2 of 3 captures rejected", strings.Replace(taken.Patient.Identity.Name, "^", ", ", 1), "Nothing waits for review")
		v.inspectBothWidths("held-partly")
	})
	v.process.Stop()
}

func TestAHeldReportIsReadInTheQueue(t *testing.T) {
	v := startVisit(t, func(dir string) {
		data := synthetic.CT.Image(1, 1).Remove(tag.PixelData).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.88.11").SetText(tag.Modality, "SR").SetText(tag.ValueType, "CONTAINER")
		finding := new(dicom.DataSet).SetText(tag.RelationshipType, "CONTAINS").SetText(tag.ValueType, "TEXT").SetText(tag.TextValue, "No focal lesion.")
		writeInstances(dir, data.SetItems(tag.ContentSequence, finding).SetText(tag.SpecificCharacterSet, data.Text(tag.PatientID)))
	})
	v.step("with the attribute that holds it", func() {
		v.join(wire.RoleClinician)
		v.section("Held queue")
		v.clickRow("in the attribute SpecificCharacterSet")
		v.see("No focal lesion.")
		v.until(`control("Reject") && !control("Approve")`)
		v.inspectBothWidths("review-report")
	})
	v.process.Stop()
}

func TestTheAuditLogAndAPatientsOwnPage(t *testing.T) {
	long := strings.Repeat("W", 64)
	v := startVisit(t, func(dir string) {
		writeInstances(dir, synthetic.CT.Image(1, 1).SetText(tag.StudyDate, "20190304").SetText(tag.StudyDescription, "Chest"), synthetic.MR.Image(1, 1).SetText(tag.StudyDate, "20190304"),
			synthetic.CT.Image(1, 9).SetText(tag.StudyInstanceUID, "1.2.3.9").SetText(tag.SeriesInstanceUID, "1.2.3.9.1").SetText(tag.StudyDate, "20210506"),
			synthetic.CT.Image(2, 1).SetText(tag.PatientID, long).SetText(tag.PatientName, long).SetText(tag.StudyDescription, long).SetText(tag.AccessionNumber, long[:16]))
	})
	person := v.studyOf("MR", "PATIENT001").Patient
	v.step("long values leave the worklist whole, and a row opens its study", func() {
		v.join(wire.RoleAdmin)
		v.section("Worklist")
		for _, width := range []int64{tabletWidth, laptopWidth} {
			v.run(chromedp.EmulateViewport(width, laptopHeight))
			v.until(`(({scrollWidth, clientWidth}) => scrollWidth <= clientWidth)(document.querySelector(".table"))`)
		}
		v.inspectBothWidths("worklist-long")
		v.clickRow("Chest")
		v.see("Image 1 of 1")
	})
	v.step("an admin reads the log in sentences", func() {
		v.section("Audit log")
		v.see("A. User opened a study of SYNTHETIC, PATIENT001.", "A. User signed in with a password.")
		v.until(`document.querySelector("tbody tr").innerText.includes("A. User searched the audit log.")`)
		v.until(`document.querySelector(".more").open = true`)
		v.inspectBothWidths("audit-sentences")
		v.wantEveryAuditFilter()
		v.enter("Patient", "patient00")
		v.until(`document.querySelector(".offered button")`)
		v.inspectBothWidths("audit-picker")
		v.until(`(document.querySelector(".offered button").click(), true)`)
		v.until(`idle() && [...document.querySelectorAll("tbody tr")].every((row) => row.innerText.includes("PATIENT001"))`)
		v.enter("Person", v.account(), "What was done", "case_access")
		v.press("Search")
		v.until(`idle() && document.querySelectorAll("tbody tr").length === 1`)
		v.clickRow("opened a study")
		v.see("As the log has it")
		v.inspectBothWidths("audit-event")
		v.closeDialog()
		if log := string(Must(v.admin.Do(t.Context(), "GET", "/v1/audit/export", nil))); strings.Contains(log, "PATIENT001") || strings.Contains(log, "A. User") {
			v.t.Error("the log holds a name")
		}
	})
	v.step("an auditor is shown no patient's name", func() {
		v.followLink(wire.RoleAuditor)
		v.section("Audit log")
		v.see("A. User opened a study of patient " + person.ID.String()[:8] + ".")
		v.until(`!document.body.innerText.includes("SYNTHETIC")`)
		v.wantEveryAuditFilter()
	})
	v.step("a patient sees visits, and no ring or id", func() {
		v.signOut()
		v.press("I am a patient or guardian")
		v.enter("One-time code", asAdmin[wire.AccessCode](v, "POST /v1/patients/"+person.ID.String()+"/access-codes", wire.AccessCodeOrder{}).Code)
		v.press("Continue")
		v.see("Your visits", "MRI scan")
		if dates := evaluate[[]string](v.browser, `[...document.querySelector("tbody").rows].map((row) => row.cells[0].innerText)`); !slices.Equal(dates, []string{"6 May 2021", "4 Mar 2019"}) {
			v.t.Errorf("the visits are of %q", dates)
		}
		v.inspectBothWidths("own-record")
		wantPlain := func() {
			if jargon := evaluate[string](v.browser, `scope().innerText.match(/.*(\bRings? \d|[a-z]_[a-z]|\b(?=\d*[a-f])[0-9a-f]{8,}\b).*/i)?.[0] ?? ""`); jargon != "" {
				v.t.Errorf("the patient is shown %q", jargon)
			}
		}
		wantPlain()
		for _, label := range []string{"Disclosures", "Export", "History"} {
			v.press(label)
			v.until("scope() !== document.body")
			wantPlain()
			v.inspectBothWidths("own-record-" + strings.ToLower(label))
			v.closeDialog()
		}
		v.clickRow("6 May 2021")
		v.see("Image 1 of 1")
		wantPlain()
	})
	v.process.Stop()
}

// wantEveryAuditFilter compares the page's fields with the parameters that the API describes.
func (v *visit) wantEveryAuditFilter() {
	lacking := evaluate[[]string](v.browser, `fetch("/v1/openapi.json").then((r) => r.json()).then(({paths}) => paths["/v1/audit/events"].get.parameters
		.filter((p) => p.in === "query" && !["first", "before", "limit"].includes(p.name) && !document.querySelector(".filters :is([name=" + p.name + "], [data-for=" + p.name + "])")).map((p) => p.name))`)
	if len(lacking) > 0 {
		v.t.Errorf("the page has no field for %q", lacking)
	}
}

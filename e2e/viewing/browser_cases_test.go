package viewing

import (
	"bytes"
	"image/jpeg"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

// choose picks the option of a list whose words start so.
func (v *visit) choose(label, option string) {
	v.t.Helper()
	v.until(`((list, words) => idle() && Object.assign(list, {value: [...list.options].find((o) => o.text.startsWith(words)).value}).dispatchEvent(new Event("change", {bubbles: true})))
		([...scope().querySelectorAll("select")].find((e) => e.labels[0].textContent.startsWith(%s)), %s)`, label, option)
}

func (v *visit) setUpAProduct() {
	v.followLink(wire.RoleAdmin)
	v.section("Products")
	for kind, rows := range map[string]string{"diagnosis": "ICD-10,D22.5,Naevus\nICD-10,D03.5,Melanoma in situ", "body_site": "SNOMED CT,66643007,Skin of back"} {
		v.press("Import CSV")
		v.enter("Its terms are", kind)
		v.chooseFile("system,code,display\n" + rows)
		v.tick("Only check")
		v.inspect("vocabulary-import")
		v.press("Import")
		v.see("imported.", "Public codes")
		v.closeDialog()
	}
	v.press("Add a product")
	v.enter("Name", "Skin clinic", "Code", "skin", "JSON Schema", `{"$ref": "https://example.org/schema"}`)
	v.press("Save")
	v.see("outside address")
	v.enter("JSON Schema", `{"properties": {"complaint": {"type": "string", "title": "Complaint"}}}`)
	v.inspect("product-add")
	v.press("Save")
	v.see("0 labels")
	v.inspect("products")
	v.press("Skin clinic", "Map a label")
	v.enter("The model's or lab's system", "model", "Its label", "nv")
	v.choose("Diagnosis", "Naevus")
	v.press("Save")
	v.see("Naevus (D22.5)")
	v.press("Add a lab")
	v.enter("Name", "The lab", "Login", "lab")
	v.inspect("product-lab")
	v.press("Register")
	v.see("Client secret")
	v.closeDialog()
	v.see("histology:write")
	v.inspect("product")
	v.signOut()
}

// examine opens a case on the patient's page, and ends on the page of its finding, which has a photo.
func (v *visit) examine(reference, follows string, radius float64) {
	v.section("Worklist")
	v.press("SYNTHETIC, PATIENT001", "Open a case")
	v.enter("Reference", reference, "Complaint", markup)
	v.press("Open")
	v.see("Case "+reference, markup)
	v.press("Add a finding")
	v.choose("Body site", "Skin of back")
	v.until(`((list) => (list.selectedIndex = [...list.options].findIndex((o) => o.text.endsWith(%s))) >= 0)(field("Follows"))`, follows)
	v.until(`((map, box = map.getBoundingClientRect()) => map.dispatchEvent(new MouseEvent("click", {clientX: box.x + 0.4 * box.width, clientY: box.y + 0.3 * box.height})))
		(scope().querySelectorAll(".body-map svg")[1])`)
	v.enter("A lesion's long axis", "6.5", "Short axis", "5", "Notes", markup)
	v.inspect("finding-add")
	v.press("Add", "Lesion 1", "Attach a photo")
	var file bytes.Buffer
	Must(0, jpeg.Encode(&file, synthetic.Mole{Width: 640, Height: 480, Radius: radius, Lobes: 0.1, Mottle: 0.1}.Picture(), nil))
	v.chooseFile(file.String())
	v.until(`!scope().querySelector(".drawing").hidden`)
	v.enter("Left", "25", "Top", "20", "Right", "75", "Bottom", "80")
	v.inspect("finding-attach")
	v.press("Attach")
	v.see("Lesion asymmetry")
}

func TestACliniciansCaseFromItsFirstPhotoToItsSignOut(t *testing.T) {
	v := startVisit(t, func(dir string) { WriteImages(dir, 1, 1) })
	v.step("an admin adds a product", v.setUpAProduct)
	v.step("a clinician records a visit", func() {
		v.join(wire.RoleClinician)
		v.examine("A-1", "None", 90)
		v.press("Add a diagnosis")
		v.choose("Diagnosis", "Naevus")
		v.inspect("diagnosis-add")
		v.press("Add")
		v.see("Naevus (D22.5)")
		v.press("Back", "Add a medication")
		v.enter("The medication in words", "Emollient", "Dose", "2", "Unit", "g")
		v.inspect("medication-add")
		v.press("Save", "Change")
		v.enter("State", "stopped")
		v.press("Save", "History")
		v.see("Active", "Stopped")
		v.closeDialog()
		v.press("Edit the case")
		v.enter("State", "awaiting_histology")
		v.press("Save")
		v.see("The case is saved")
	})
	v.step("and a second, beside the first", func() {
		v.examine("A-2", "Lesion 1: Skin of back", 120)
		v.until(`[...document.querySelectorAll(".photos img")].filter((photo) => photo.naturalWidth).length === 2`)
		v.see("Another visit", "6.5 × 5 mm")
	})
	v.step("histology comes, and the case is signed out", func() {
		asAdmin[wire.HistologyStart](v, "POST /v1/histology:initiate", wire.HistologyOrder{Reference: "A-1", HistologyFields: wire.HistologyFields{
			Summary: "The margins are clear.", Diagnosis: &wire.Conclusion{Coding: wire.Coding{Code: "D03.5"}},
		}})
		v.section("Cases")
		v.see("New histology", "Awaiting histology")
		v.inspect("cases")
		v.press("A-1")
		v.see("Histology has come", "Not bound")
		v.inspectDialogs("case", "Amend", "Add a report")
		v.press("Bind")
		v.choose("Finding", "Lesion 1")
		v.press("Bind")
		v.see("Histology: Melanoma in situ")
		v.inspect("case")
		v.press("Lesion 1")
		v.see("The margins are clear.", "Naevus (D22.5)")
		v.inspect("finding")
		v.press("Back", "Sign the case out", "Sign it out")
		v.see("The case is signed out")
		signed := asAdmin[wire.Case](v, "POST /v1/cases/search", map[string]string{"external_reference": "A-1"})
		if f := signed.Findings[0]; signed.SignOut.Author.Name != "A. User" || f.MapSide != "back" || *f.MapX < 0.38 || *f.MapX > 0.42 || *f.Images[0].Y2 != 0.8 || f.Notes != markup {
			t.Errorf("the case is %+v", signed)
		}
		v.section("Cases")
		v.see("No case awaits histology")
	})
	v.step("the patient's details", func() {
		v.section("Worklist")
		v.press("SYNTHETIC, PATIENT001", "Details")
		v.enter("Phone", "01632 960001")
		v.press("Save", "Details")
		v.see("What the record said before")
		v.inspect("patient-details")
		v.closeDialog()
		v.signOut()
		v.wantNothingStored()
	})
}

package viewing

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
)

const countsRelease = `title = "Patients by modality"
licence = "CC-BY-4.0"
kind = "aggregate"
cohort = { table = "studies" }
columns = [{ name = "modality", role = "group" }]
tables = [{ name = "Modality", by = ["modality"] }]
`

func (v *visit) chooseFile(content string) {
	path := filepath.Join(v.t.TempDir(), "chosen")
	Must(0, os.WriteFile(path, []byte(content), 0o600))
	v.run(chromedp.SetUploadFiles("dialog input[type=file]", []string{path}, chromedp.ByQuery))
}

func (v *visit) wantMenu(want string) {
	v.t.Helper()
	v.see("Sign out")
	if got := evaluate[string](v.browser, `[...document.querySelectorAll("nav a")].map((a) => a.hash.slice(2)).join(" ")`); got != want {
		v.t.Errorf("the menu is %q", got)
	}
}

func (v *visit) approveRelease() {
	v.followLink(wire.RoleAdmin)
	v.section("Releases")
	v.buildRelease()
	v.press("Order from a file")
	v.chooseFile(countsRelease)
	v.inspect("releases-order")
	v.press("Order")
	v.see("Awaiting approval")
	v.inspect("releases")
	v.press("Review")
	v.see("You ordered this release")
	v.until(`!control("Approve")`)

	v.followLink(wire.RoleAuditor)
	v.wantMenu("overview consent destinations holds releases traces audit devices accounts sessions keys")
	for _, title := range []string{"Consent", "Destinations", "Holds and erasure", "Decision traces", "Audit log", "Devices", "Users and clients", "Keys", "Releases"} {
		v.section(title)
		v.until(`document.querySelector("h1").textContent.startsWith(%s) && !document.body.innerText.includes("SYNTHETIC")`, title)
	}
	v.press("Review")
	v.see("Smallest group")
	v.inspect("release")
	v.press("Approve")
	v.tick("I have read")
	v.inspect("release-approve")
	v.press("Approve and publish")
	v.process.Await("the release is published", func() bool {
		latest := asAdmin[[]wire.Release](v, "GET /v1/releases", nil)[0]
		return latest.Title == "Patients by modality" && latest.State == "published" && latest.ApprovedBy != latest.OrderedBy
	})
}

// tour inspects a section and the dialogs of these buttons.
func (v *visit) tour(title string, buttons ...string) {
	name := strings.ToLower(strings.Fields(title)[0])
	v.section(title)
	v.inspect(name)
	v.inspectDialogs(name, buttons...)
}

// refusingReceiver returns an address to which a demo may post webhooks, and that takes none.
func refusingReceiver(t *testing.T) string {
	receiver, authority := httptest.NewTLSServer(http.NotFoundHandler()), filepath.Join(t.TempDir(), "ca.pem")
	t.Cleanup(receiver.Close)
	Must(0, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: receiver.Certificate().Raw}), 0o600))
	t.Setenv("RINGFENCE_WORKSTATION_WEBHOOKS_ALLOW", "127.0.0.1/32")
	t.Setenv("RINGFENCE_WORKSTATION_WEBHOOKS_CA_FILE", authority)
	return receiver.URL
}

func (v *visit) administer(receiver string) {
	v.followLink(wire.RoleAdmin)
	v.section("Webhooks")
	v.press("Add a webhook")
	v.enter("Address", receiver)
	v.inspect("webhooks-add")
	v.press("Add")
	v.see("Signing secret")
	v.inspect("webhooks-secret")
	v.closeDialog()

	v.section("Consent")
	v.until(`([...document.querySelectorAll("tr")].find((row) => row.querySelector("code")?.textContent === "research").querySelector("button").click(), true)`)
	v.enter("Text", "I agree that features of my images, without my name, may be used in research.")
	v.inspect("consent-publish")
	v.press("Publish")
	v.see("Version 1")
	v.tour("Consent", "Add a type", "Read", "Import CSV")
	v.press("Import CSV")
	v.chooseFile("patient_id,type,status,date\nunknown,research,yes,2025-01-01\n")
	v.press("Import")
	v.see("Nothing was stored")
	v.inspect("consent-import-report")
	v.closeDialog()

	v.tour("Merge review", "Keep separate")
	v.press("Merge", "Merge")
	v.see("No record waits")

	v.section("Destinations")
	v.press("Register a BAA")
	v.enter("Recipient", "Example Storage", "Region", "local", "First day", "2025-01-01", "Last day", "2099-12-31")
	v.inspect("destinations-register")
	v.press("Register")
	v.see("1 Jan 2025 to 31 Dec 2099", "In force")
	v.tour("Destinations")

	v.administerPatients()
	v.tour("Holds and erasure", "Place a hold", "Certificate", "Plan or run")
	v.press("Plan or run", "Run")
	v.see("This is a plan")
	v.inspect("holds-plan")
	v.closeDialog()
	v.tour("Devices", "Enrol an edge", "Revoke")
	v.see("8,270,48,40")
	v.tour("Keys", "Rotate")
	v.tour("Users and clients", "Invite a person", "Register a client", "Rights", "Renew")
	v.press("Register a client")
	v.enter("Name", "Records system", "Login", "ehr")
	v.tick("patients:read")
	v.press("Register")
	v.see("Client secret")
	v.closeDialog()
	v.see("patients:read")

	v.section("Audit log")
	v.enter("What was done", "review_release")
	v.press("Search")
	v.until(`idle() && document.querySelectorAll("tbody tr").length === 1`)
	v.see("A. User")
	v.inspect("audit")
	v.inspectDialogs("audit", "Details", "Sign a checkpoint", "Follow a capture", "Export")
	v.press("Export")
	if file := evaluate[string](v.browser, `fetch(control("CSV").href).then((r) => r.text())`); strings.Count(file, "\n") != 2 || !strings.Contains(file, "review_release") {
		v.t.Errorf("the export is %q", file)
	}
	v.closeDialog()

	v.process.Await("a letter is dead", func() bool { return asAdmin[[]wire.Webhook](v, "GET /v1/webhooks", nil)[0].Dead > 0 })
	v.tour("Webhooks")
	v.press("Undelivered events")
	v.see("HTTP 404")
	v.inspect("dead-letters")
	v.press("Back", "Remove", "Remove")
	v.see("There is no webhook")
}

func (v *visit) administerPatients() {
	v.section("Worklist")
	v.press("SYNTHETIC, PATIENT001", "Grant: Research")
	v.see("without my name")
	v.inspect("patient-grant")
	v.press("Grant consent")
	v.see("Granted")
	v.press("Place a hold")
	v.enter("Matter", "Claim 12")
	v.press("Place the hold")
	v.see("A legal hold is in force")
	v.inspect("patient")
	v.inspectDialogs("patient", "Correct identity", "History", "Timeline", "Assign", "Add", "Disclosures", "Export", "One-time code", "Erase")

	v.press("Back", markup, "Erase")
	v.enter("Type ERASE", "ERASE")
	v.press("Erase permanently")
	v.see("erasure certificate")
	v.closeDialog()
	v.until(`document.querySelector("h1").textContent === "Worklist" && !document.body.innerText.includes(%s)`, markup)
}

func (v *visit) withdrawConsent() {
	patient := "/v1/patients/" + v.chest.Patient.ID.String()
	v.signOut()
	v.press("I am a patient or guardian")
	v.enter("One-time code", asAdmin[wire.AccessCode](v, "POST "+patient+"/access-codes", wire.AccessCodeOrder{}).Code)
	v.inspect("patient-sign-in")
	v.press("Continue")
	v.wantMenu("record")
	v.press("Withdraw: Research")
	v.inspect("record-withdraw")
	v.press("Withdraw consent")
	v.see("Withdrawn")
	v.inspect("record")
	if now := asAdmin[wire.Consents](v, "GET "+patient+"/consents", nil).Current; !slices.ContainsFunc(now, func(c wire.ConsentState) bool { return c.Type == "research" && c.Status == "withdrawn" }) {
		v.t.Errorf("the consents are %+v", now)
	}
	v.until(`([...document.querySelectorAll("button")].find((b) => b.ariaLabel?.startsWith("View: CT scan")).click(), true)`)
	v.seeGrey(0, chestSide, 212, 226, 229, 231)
	v.inspect("record-viewer")

	asAdmin[any](v, "DELETE "+patient+"/sessions", nil)
	v.until(`(control("Back")?.click(), true)`) // unless the page has noticed by itself
	v.see("I have an invitation")
}

func (v *visit) outsiders() {
	v.join(wire.RoleResearcher)
	v.wantMenu("overview releases")
	v.inspect("researcher-overview")
	v.section("Releases")
	v.see("Patients by modality")
	v.inspect("researcher-releases")
	v.until(`control("Public catalog").href.startsWith("http://127.0.0.1:") && !control("CSV") && !/Refused|Unpublished/.test(document.body.innerText)`)
	v.press("View")
	v.see("margin_of_error", "ringfence pull release")
	v.inspect("researcher-release")
	v.until(`control("CSV").href.endsWith("/data.csv")`)
	if page := evaluate[string](v.browser, `fetch(control("Report").href).then((r) => r.text())`); !strings.Contains(page, "Patients by modality") || strings.Contains(page, "approver alone") {
		v.t.Errorf("the report is\n%s", page)
	}
	v.signOut()

	v.join(wire.RoleSupport)
	v.wantMenu("support")
	v.inspect("support")
	v.press("Request access")
	v.until("idle()")
	asAdmin[any](v, "POST /v1/accounts/"+v.account()+"/support", nil)
	v.until(`(location.reload(), true)`) // sooner than it would by itself
	v.see("Audit log")
	v.signOut()
}

func (v *visit) readReference() {
	v.visit("/v1/docs")
	v.see("/v1/studies/search")
	v.until(`Object.assign(field("Find a route"), {value: "declarations"}).dispatchEvent(new Event("input"))`)
	v.until(`(document.querySelectorAll(".card > details, .card > details > div > div > details").forEach((d) => d.open = true), document.body.innerText.includes("review_state_change"))`)
	v.see("admin, clinician", "images:write")
	v.inspect("reference")
}

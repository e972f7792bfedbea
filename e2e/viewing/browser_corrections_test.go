package viewing

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestAnAdminPutsMistakesRightOnThePages(t *testing.T) {
	v := &visit{browser: newBrowser(t)}
	c := NewClinic(t)
	v.mu.Lock()
	v.demo, v.url, v.admin = c.Contact, c.URL, c.As(t, wire.RoleAdmin)
	v.mu.Unlock()
	v.process = c.Start(pki.RoleWorkstation)
	c.Start(pki.RoleEdge)
	send := func(content []byte) {
		Must(0, os.WriteFile(c.Path("edge", "inbox", rings.NewID().String()), content, 0o600))
	}
	AwaitStatus(v.process, v.admin, wire.Status{Ring1: 8, Ring2: 8})

	v.step("they search the traces, and copy a study for a lawyer", func() {
		v.followLink(wire.RoleAdmin)
		v.section("Decision traces")
		v.enter("Reason code", "HIPAA_18_NAME", "Attribute", "PatientName")
		v.press("Search")
		v.see("safe-harbor", "HIPAA_SAFE_HARBOR", "Study's PDF")
		v.inspect("traces")
		v.section("Patients")
		v.enter("Name, ID", "SYNTHETIC-00002")
		v.press("Search", "SYNTHETIC, PATIENT002", "Copy or trace")
		v.inspect("study-offers")
		v.press("Make a copy")
		v.enter("Recipient", "Example Legal", "Request, order or ticket", "Request 12")
		v.inspect("study-copy")
		v.press("Make the copy")
		v.see("All captures are in the copy: 2", "Save the ZIP file")
		v.inspect("study-copied")
		v.closeDialog()
		v.press("Disclosures")
		v.see("Example Legal", "Request 12")
		v.inspect("study-disclosed")
		v.closeDialog()
	})
	v.step("they move a study", func() {
		v.section("Patients")
		v.enter("Name, ID", "SYNTHETIC-00001")
		v.press("Search", "SYNTHETIC, PATIENT001", "Move study", "Move")
		v.see("Find the patient first")
		v.inspect("move-nobody")
		v.enter("Patient ID", "SYNTHETIC-00002")
		v.press("Find the patient")
		v.tick("SYNTHETIC, PATIENT002")
		v.inspect("move")
		v.press("Move")
		v.see("2 captures moved", "There is no study yet")
	})
	v.step("settle a study under two patients", func() {
		send(Must(synthetic.Encode(synthetic.CT.Image(4, 9).SetText(tag.StudyInstanceUID, synthetic.CT.Image(3, 1).Text(tag.StudyInstanceUID)))))
		AwaitStatus(v.process, v.admin, wire.Status{Ring1: 9, Ring2: 9})
		v.section("Merge review")
		v.see("One study under two patients")
		v.inspect("conflict")
		v.until(`([...document.querySelectorAll("tr")].find((row) => row.innerText.includes("PATIENT004")).querySelector("[aria-label='Withdraw study']").click(), true)`)
		v.see("The study of SYNTHETIC, PATIENT004 (CT, 5 Mar 2025) is deleted")
		v.enter("Reason", "test_capture")
		v.inspect("withdraw")
		v.press("Destroy")
		v.see("1 capture destroyed")
		v.until(`!document.body.innerText.includes("One study under two patients")`)
	})
	v.step("and find what is no one's", func() {
		send([]byte("a note that someone saved in the wrong folder"))
		AwaitStatus(v.process, v.admin, wire.Status{Ring1: 9, Ring2: 8, Refused: 1})
		v.section("Held queue")
		v.see("Belongs to no patient")
		v.inspect("unclaimed")
		v.section("Devices")
		v.inspectDialogs("devices", "Refused captures")
	})
	v.step("they reopen the gates after a restore that nothing vouches for", func() {
		backup := t.TempDir()
		c.Operate(0, "backup", filepath.Join(backup, "data"), "--keys", filepath.Join(backup, "keys"))
		v.visit("/healthz") // a page left open would complain of the outage
		c.LoseTheMachine(v.process)
		Must(0, os.RemoveAll(c.Path("cloud", "store")))
		c.Operate(0, "restore", filepath.Join(backup, "data"), "--keys", filepath.Join(backup, "keys"))
		v.process = c.Start(pki.RoleWorkstation)
		AwaitStatus(v.process, v.admin, wire.Status{Ring1: 9, Ring2: 8, Refused: 1})
		v.followLink(wire.RoleAdmin)
		v.see("The gates are shut")
		v.inspect("gates-shut")
		v.press("Reopen the gates")
		v.see("Is every decision on record?")
		v.press("Reopen the gates")
		v.until(`idle() && !document.body.innerText.includes("The gates are shut")`)
	})
}

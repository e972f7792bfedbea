package viewing

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

// fileMarker is in the name of every file that is uploaded.
const fileMarker = "Namedfile"

func writeUpload(dir, name string, content []byte) string {
	path := filepath.Join(dir, name)
	Must(0, os.MkdirAll(filepath.Dir(path), 0o700))
	Must(0, os.WriteFile(path, content, 0o600))
	return path
}

// writeMixedDisc writes three slices of the first patient, one of the second, and what else a disc has.
func writeMixedDisc(dir string) string {
	disc := filepath.Join(dir, "disc")
	for i, data := range []*dicom.DataSet{synthetic.CT.Image(1, 1), synthetic.CT.Image(1, 2), synthetic.CT.Image(1, 3), synthetic.CT.Image(2, 1)} {
		writeUpload(disc, fmt.Sprint("scans/", fileMarker, i), Must(synthetic.Encode(data)))
	}
	for name, content := range map[string][]byte{".DS_Store": {0, 0, 0, 1}, "autorun.inf": []byte("[autorun]\nopen=viewer.exe\n"), "web/preview.png": swatch()} {
		writeUpload(disc, name, content)
	}
	return disc
}

func writeFirstSlice(dir string) {
	writeUpload(dir, "first", Must(synthetic.Encode(synthetic.CT.Image(1, 1))))
}

func (v *visit) dropOnPage(paths ...string) {
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, kind := range []input.DispatchDragEventType{input.DragEnter, input.DragOver, input.Drop} {
		v.run(input.DispatchDragEvent(kind, 600, 100, data))
	}
}

func (v *visit) pickFile(path string) {
	v.run(chromedp.SetUploadFiles("input[type=file][multiple]", []string{path}, chromedp.ByQuery))
}

// stallUploads keeps each file's content from being sent.
func (v *visit) stallUploads() {
	v.run(fetch.Enable().WithPatterns([]*fetch.RequestPattern{{URLPattern: "*/uploads/*/content"}}))
}

func TestUploadingFromAPatientsPage(t *testing.T) {
	v, dir := startVisit(t, writeFirstSlice), t.TempDir()
	patient := v.studyOf("CT", "PATIENT001").Patient.ID.String()
	captures := func() []wire.Capture { return asAdmin[wire.Person](v, "GET /v1/patients/"+patient, nil).Captures }
	slice := func(n int) string {
		return writeUpload(dir, fmt.Sprint(fileMarker, n, ".dcm"), Must(synthetic.Encode(synthetic.CT.Image(1, n))))
	}
	v.step("a photo, with its type", func() {
		v.join(wire.RoleClinician)
		v.section("Worklist")
		v.press("SYNTHETIC, PATIENT001")
		v.see("Choose a folder")
		v.until(`document.querySelector("input[capture=environment][accept='image/*']")`)
		v.pickFile(writeUpload(dir, fileMarker+" mole.png", swatch()))
		v.enter("Type of photo", "dermoscopic")
		v.inspectBothWidths("upload-photo")
		v.press("Upload 1 file")
		v.see("1 stored", "2 captures")
		if !slices.ContainsFunc(captures(), func(c wire.Capture) bool { return c.Kind == wire.KindPhoto && c.CaptureType == wire.Dermoscopic }) {
			v.t.Errorf("the captures are %+v", captures())
		}
	})
	v.step("a dropped folder, with a slice of someone else", func() {
		v.dropOnPage(writeMixedDisc(dir))
		v.see("4 DICOM files", "3 other files will be left out")
		v.press("Upload 4 files")
		v.see("1 refused, 2 stored, 1 already stored, 3 left out", "names another patient", "usually a preview", "4 captures")
		v.inspectBothWidths("upload-folder")
		if stored := asAdmin[wire.Status](v, "GET /v1/status", nil).Ring1; stored != 4 {
			v.t.Errorf("%d captures are stored", stored)
		}
		v.press("Upload under the patient they name", "Upload")
		v.see("under the patient whom it names")
		if v.studyOf("CT", "PATIENT002"); len(captures()) != 4 {
			v.t.Errorf("the first patient has %d captures", len(captures()))
		}
	})
	v.step("a lost connection is tried again", func() {
		var tries atomic.Int32
		listening, stop := context.WithCancel(v.ctx)
		defer stop()
		chromedp.ListenTarget(listening, func(event any) {
			if paused, is := event.(*fetch.EventRequestPaused); is {
				var answer chromedp.Action = fetch.ContinueRequest(paused.RequestID)
				if tries.Add(1) == 1 {
					answer = fetch.FailRequest(paused.RequestID, network.ErrorReasonConnectionReset)
				}
				go chromedp.Run(v.ctx, answer) //nolint:errcheck // The page would then wait, and the test fail.
			}
		})
		v.stallUploads()
		v.pickFile(slice(4))
		v.press("Upload 1 file")
		if v.see("5 captures"); tries.Load() != 2 {
			v.t.Errorf("it was sent %d times", tries.Load())
		}
	})
	v.step("an upload can be stopped, and goes on behind other screens", func() {
		v.pickFile(slice(5))
		v.press("Upload 1 file")
		v.see("1 sending")
		v.inspectBothWidths("upload-sending")
		v.press("Stop")
		v.see("1 not sent")
		v.press("Send the rest")
		v.see("1 sending")
		v.until(`!dispatchEvent(new Event("beforeunload", {cancelable: true}))`)
		v.section("Worklist")
		v.run(fetch.Disable())
		v.see("The upload for SYNTHETIC, PATIENT001 has ended: 1 stored")
	})
	v.step("a lock does not wait for it, and says afterwards that it stopped", func() {
		v.press("SYNTHETIC, PATIENT001")
		v.see("6 captures")
		v.stallUploads()
		v.pickFile(slice(6))
		v.press("Upload 1 file")
		v.see("1 sending")
		v.until(`import("/page/lib/guard.js").then(({purge}) => purge())`)
		v.see("An upload did not finish")
		v.wantNothingStored()
	})
	log := Must(v.admin.Do(t.Context(), "GET", "/v1/audit/export", nil))
	if strings.Contains(strings.Join(v.sent(), "\n")+v.process.Stderr.String()+string(log), fileMarker) {
		t.Error("a file's name left the page")
	}
	v.process.Stop()
}

func TestTheUploadCommand(t *testing.T) {
	dir, first := t.TempDir(), t.TempDir()
	writeFirstSlice(first)
	process, demo := ServeDemo(t, t.TempDir(), "--input", first)
	officer := NewOfficer(t, demo)
	patient, _ := officer.Find(synthetic.CT.Image(1, 1).Text(tag.PatientID))
	disc, mole := writeMixedDisc(dir), writeUpload(dir, fileMarker+".png", swatch())

	if printed := officer.Expect(1, "2 stored, 1 stored already, 3 skipped, 1 refused, 0 not sent", "", "upload", "--patient", patient, disc); !strings.Contains(printed, "names another patient") {
		t.Errorf("it printed %s", printed)
	}
	officer.Expect(0, "1 stored, 3 stored already, 3 skipped", "", "upload", disc)
	officer.Expect(1, "give --patient", "", "upload", mole)
	officer.Expect(2, "dermoscopic", "", "upload", "--patient", patient, "--as", "x-ray", mole)
	officer.Expect(0, `"status":"stored"`, "", "upload", "--patient", patient, "--as", "dermoscopy", "--json", mole)
	officer.Expect(1, "1 refused", "", "upload", filepath.Join(dir, "absent"))
	officer.Expect(1, "no DICOM file or photo", "", "upload", t.TempDir())
	officer.Expect(1, "3 skipped, 0 refused, 4 not sent", "", "upload", "--patient", strings.Repeat("1", 32), disc)
	if process.Stop(); strings.Contains(process.Stderr.String(), fileMarker) {
		t.Error("a file's name is in the log")
	}
}

package viewing

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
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

func item() *dicom.DataSet { return new(dicom.DataSet) }

// writeReadingRoom writes a chest CT with all that can lie beside it, and a prior of half as many slices on another table.
func writeReadingRoom(dir string) {
	var all []*dicom.DataSet
	for slice := 1; slice <= chestSlices; slice++ {
		all = append(all, synthetic.Chest(1, slice).SetText(tag.FrameOfReferenceUID, "2.25.1").SetInt(tag.SeriesNumber, 1))
	}
	first, second, third := all[0], all[1], all[2]
	for slice := 1; slice <= chestSlices/2; slice++ {
		all = append(all, synthetic.OnDay(synthetic.Chest(1, slice), "20230914").SetText(tag.FrameOfReferenceUID, "2.25.2").SetFloat(tag.ImagePositionPatient, 0, 0, 10*float64(slice)-300))
	}
	named := func(meaning string) *dicom.DataSet { return synthetic.Code("1", "99X", meaning) }
	// A mask of 16 by 16 pixels around the aorta, which only its position ties to the second slice.
	mask := synthetic.Beside(second, 5, "SEG", "66.4", "Outlines").SetText(tag.SegmentationType, "BINARY").SetText(tag.PhotometricInterpretation, "MONOCHROME2").
		SetInt(tag.SamplesPerPixel, 1).SetInt(tag.Rows, 16).SetInt(tag.Columns, 16).SetInt(tag.BitsAllocated, 1).SetInt(tag.BitsStored, 1).SetInt(tag.HighBit, 0).SetInt(tag.PixelRepresentation, 0).
		SetItems(tag.SegmentSequence, item().SetInt(tag.SegmentNumber, 2).SetText(tag.SegmentLabel, "Aorta")).SetBytes(tag.PixelData, bytes.Repeat([]byte{0xFF}, 32)).
		SetItems(tag.SharedFunctionalGroupsSequence, item().SetItems(tag.SegmentIdentificationSequence, item().SetInt(tag.ReferencedSegmentNumber, 2)).
			SetItems(tag.PixelMeasuresSequence, item().SetFloat(tag.PixelSpacing, chestSpacing, chestSpacing)).
			SetItems(tag.PlaneOrientationSequence, item().SetFloat(tag.ImageOrientationPatient, -1, 0, 0, 0, 1, 0)).
			SetItems(tag.PlanePositionSequence, item().SetFloat(tag.ImagePositionPatient, 219*chestSpacing, 218*chestSpacing, 10)))
	circle := item().SetText(tag.GraphicAnnotationUnits, "PIXEL").SetText(tag.GraphicType, "CIRCLE").SetFloat(tag.GraphicData, 100, 228, 120, 228)
	all = append(all, mask,
		synthetic.Beside(first, 2, "SR", "88.33", "Report").SetItems(tag.ConceptNameCodeSequence, named("Imaging report")).SetText(tag.VerificationFlag, "UNVERIFIED").
			SetItems(tag.ContentSequence, synthetic.Item("CONTAINER", named("Findings"), synthetic.Item("TEXT", named("Finding")).SetText(tag.TextValue, "A nodule in the right lower lobe. "+markup),
				synthetic.Number(named("Diameter"), "13.5", "mm"), synthetic.Item("IMAGE", named("Seen on")).SetItems(tag.ReferencedSOPSequence, synthetic.Reference(all[6])))),
		synthetic.Beside(first, 3, "DOC", "104.1", "Letter").SetBytes(tag.EncapsulatedDocument, synthetic.PDF("Thank you for this referral.", "Review in a year.")),
		synthetic.ECG(synthetic.Beside(first, 4, "ECG", "9.1.1", "Resting ECG")),
		synthetic.Beside(first, 6, "PR", "11.1", "Marked").SetText(tag.ContentLabel, "NODULE").SetText(tag.ImageHorizontalFlip, "Y").
			SetItems(tag.ReferencedSeriesSequence, item().SetItems(tag.ReferencedImageSequence, synthetic.Reference(third))).
			SetItems(tag.SoftcopyVOILUTSequence, item().SetFloat(tag.WindowCenter, -600).SetFloat(tag.WindowWidth, 1500)).
			SetText(tag.ShutterShape, "CIRCULAR").SetInt(tag.CenterOfCircularShutter, 192, 192).SetInt(tag.RadiusOfCircularShutter, 150).SetInt(tag.ShutterPresentationValue, 0x4000).
			SetItems(tag.GraphicAnnotationSequence, item().SetItems(tag.GraphicObjectSequence, circle)))
	for clip := 1; clip <= 2; clip++ {
		all = append(all, echo().SetText(tag.SOPInstanceUID, fmt.Sprint("2.25.3", clip)).SetInt(tag.InstanceNumber, clip).SetItems(tag.MaskSubtractionSequence, named("Mask")))
	}
	for i, data := range all {
		Must(0, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), Must(synthetic.Encode(data)), 0o600))
	}
}

func TestAClinicianReadsAllThatAStudyHolds(t *testing.T) {
	v := startVisit(t, writeReadingRoom, "pdftoppm", "pdftotext")
	v.step("a report, a PDF and an ECG", v.readDocuments)
	v.step("a segmentation and a presentation state", v.seeLayers)
	v.step("the attributes", v.searchAttributes)
	v.step("turning, flipping and pinching", v.handleTheImage)
	v.step("a prior beside it", v.compareWithAPrior)
	v.step("a measurement is changed, kept and recorded", v.editAMeasurement)
	v.step("each clip has its own cine", v.playAClip)
	v.process.Stop()
}

func (v *visit) openSeries(title string) {
	v.until(`([...document.querySelectorAll(".series button")].find((b) => b.querySelector("strong").textContent === %s).click(), true)`, title)
	v.until(`(document.querySelector(".viewport.active canvas").focus(), true)`)
}

func (v *visit) openStudy(row string) {
	v.section("Worklist")
	v.until(`([...document.querySelectorAll("tr")].find((row) => row.innerText.includes(%s)).querySelector("[aria-label^=View]").click(), true)`, row)
	v.until(`document.querySelector(".corners span") && !document.querySelector(".progress").textContent`)
}

func (v *visit) readDocuments() {
	v.join(wire.RoleClinician)
	v.openStudy("SEG")
	v.sent()
	v.openSeries("Report")
	v.see("Imaging report", "unverified", "Findings", "Diameter: 13.5 mm", markup)
	v.inspectBothWidths("report")
	v.press("CT Image")
	v.see("Image 7 of 12", "Position 35 mm")
	v.openSeries("Letter")
	v.until(`[...document.querySelectorAll(".document img")].filter((page) => page.naturalHeight > 1000).length === 2 && !document.querySelector("iframe, embed, object")`)
	v.until(`document.querySelector(".document pre").textContent === "Thank you for this referral."`)
	v.inspectBothWidths("pdf")
	v.openSeries("Resting ECG")
	v.see("A large square is 0.2 s and 0.5 mV")
	v.until(`(({ width, height }) => Math.abs(width - 250) < 0.1 && Math.abs(height - 12.5) < 0.01)(document.querySelector('[aria-label^="Lead II,"] polyline').getBBox())`)
	v.inspectBothWidths("ecg")
	if sent := v.requestsOfViewing(); len(sent) > 0 {
		v.t.Errorf("reading them sent %q", sent)
	}
}

func (v *visit) seeLayers() {
	v.openSeries("Axial 5 mm")
	v.keys(kb.Home)
	v.seeGrey(0, chestSide, 212, 226, 229, 231)
	v.keys(kb.PageDown)
	v.see("Aorta")
	v.seeGrey(0, chestSide, 206, 226, 200, 206) // tinted blue
	v.seeGrey(0, chestSide, 222, 226, 229, 231)
	v.inspect("segmentation")
	v.tick("Aorta")
	v.seeGrey(0, chestSide, 206, 226, 229, 231)

	v.openSeries("Marked")
	v.press("Show them")
	v.see("Image 3 of 12", "W 1,500  L -600", "Flipped")
	v.seeGrey(0, chestSide, 5, 5, 64, 64)
	v.until(`document.querySelector(".corners .middle").textContent === "L"`)
	v.inspectBothWidths("presentation-state")
	v.press("Overlays")
	v.see("Not applied: overlays and shutters")
	v.seeGrey(0, chestSide, 5, 5, 40, 63)
	v.press("Overlays")
	v.enter("Presentation state", "")
	v.see("W 400  L 40")
	v.until(`document.querySelector(".corners .middle").textContent === "R"`)
}

func (v *visit) searchAttributes() {
	v.sent()
	v.press("Attributes")
	v.see("Patient Name")
	v.keys("pixel spac")
	v.until(`scope().querySelectorAll("tbody tr").length === 1`)
	v.see("(0028,0030)", `0.9\0.9`)
	v.inspect("attributes")
	v.closeDialog()
	var sent []string
	v.process.Await("every header is asked for", func() bool {
		sent = append(sent, v.requestsOfViewing()...)
		return len(sent) == chestSlices+5
	})
}

func (v *visit) handleTheImage() {
	v.openSeries("Axial 5 mm")
	v.keys(kb.Home + "pt")
	v.see("Turned 90°")
	v.seeGrey(0, chestSide, chestSide-226, 212, 229, 231)
	v.until(`document.querySelector(".corners .middle").textContent + document.querySelector(".corners .centre").textContent === "PR"`)
	v.keys("f")
	v.drag(chestSide, 226.5, 212.5, 226.5, 212.5)
	v.see("212, 226: 200 HU")
	v.press("Reset", "100%")
	v.see("384 × 384 · 100%")
	touch := func(kind input.TouchType, xs ...float64) chromedp.Action {
		points := []*input.TouchPoint{}
		for i, x := range xs {
			points = append(points, &input.TouchPoint{ID: float64(i + 1), X: x, Y: 400})
		}
		return input.DispatchTouchEvent(kind, points)
	}
	v.run(touch(input.TouchStart, 650, 750), touch(input.TouchMove, 600, 800), touch(input.TouchEnd))
	v.see("384 × 384 · 200%")
	v.press("Reset", "Scroll")
}

func (v *visit) compareWithAPrior() {
	v.press("Compare", "Open")
	v.see("Prior study, 14 Sept 2023", "Image 1 of 6")
	v.until(`!document.querySelector(".progress").textContent`)
	v.sent()
	v.openSeries("Axial 5 mm")
	v.keys(strings.Repeat(kb.PageDown, 6))
	v.see("Image 7 of 12", "Image 4 of 6")
	v.inspectBothWidths("prior")
	v.until(`(document.querySelectorAll(".stage canvas")[1].focus(), true)`)
	v.see("Record of 14 Sept 2023")
	v.keys(kb.PageUp)
	v.see("Image 5 of 12", "Image 3 of 6")
	v.press("Scroll both panes together", "Scroll")
	v.keys(kb.End)
	v.see("Image 6 of 6", "Image 5 of 12")
	if sent := v.requestsOfViewing(); len(sent) > 0 {
		v.t.Errorf("comparing sent %q", sent)
	}
	v.press("One pane")
}

func (v *visit) editAMeasurement() {
	v.press("Area")
	v.drag(chestSide, 206, 220, 218, 232)
	v.see("91.6 mm²", "mean 200 HU, SD 0, from 200 to 200, 112 pixels")
	v.until("(history.back(), true)")
	v.see("Worklist", "1 measurement is not recorded")
	v.press("Sign out")
	v.see("You would lose 1 measurement")
	v.press("Cancel")
	v.until("(history.forward(), true)")
	v.see("Image 5 of 12")
	v.press("Record", "Scroll")
	v.until(`control("Remove")`)
	v.drag(chestSide, 218, 232, 212, 232)
	v.see("45.8 mm²", "changed, not recorded")
	v.press("Undo")
	v.see("91.6 mm²")
	v.press("Draw again")
	v.drag(chestSide, 208, 222, 216, 230)
	v.press("Record")
	v.until(`control("Remove") && document.querySelectorAll("ul.marks li").length === 1`)
	v.run(chromedp.Reload())
	v.openStudy("SEG")
	v.see("40.7 mm²", "mean 200 HU, SD 0, from 200 to 200, 52 pixels")
	v.wantNothingStored()
}

func (v *visit) playAClip() {
	v.openStudy("Echocardiogram")
	v.keys(kb.End)
	v.see("Clip 2 of 2 · frame 3 of 3", "Not applied: subtraction")
	v.until(`(window.seen = new Set(), new MutationObserver(() => seen.add(document.querySelector(".corners .right").textContent)).observe(document.querySelector(".corners"), { childList: true }), true)`)
	v.keys(" ")
	v.until(`seen.has("Clip 2 of 2 · frame 1 of 3") && seen.has("Clip 2 of 2 · frame 2 of 3") && ![...seen].some((place) => place.startsWith("Clip 1"))`)
}

package api

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/textproto"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

// The paths of PS3.18.
const (
	dicomwebRoot = "/v1/dicomweb"
	studyPath    = "/studies/{study}"
	seriesPath   = studyPath + "/series/{series}"
	instancePath = seriesPath + "/instances/{instance}"
)

func init() {
	for _, path := range []string{
		"/studies", "/series", "/instances", studyPath + "/series", studyPath + "/instances", seriesPath + "/instances", studyPath, seriesPath, instancePath,
		studyPath + "/metadata", seriesPath + "/metadata", instancePath + "/metadata", instancePath + "/frames/{frames}", instancePath + "/bulk/{element}",
	} {
		admit(map[string]string{"get " + dicomwebRoot + path: "admin clinician"})
	}
	admit(map[string]string{"post " + dicomwebRoot + "/studies": "admin clinician", "post " + dicomwebRoot + studyPath: "admin clinician"})
}

func (f fixture) stow(token rings.Code, path string, files ...[]byte) *httptest.ResponseRecorder {
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	for _, file := range files {
		Must(Must(parts.CreatePart(textproto.MIMEHeader{"Content-Type": {dicomweb.DICOMType}})).Write(file))
	}
	Must(0, parts.Close())
	return f.send("POST "+dicomwebRoot+path, body.String(),
		"Authorization", "Bearer "+string(token), "Content-Type", "multipart/related; type=application/dicom; boundary="+parts.Boundary())
}

func (f fixture) wado(token rings.Code, path, accept string) (status int, parts [][]byte) {
	answer := f.send("GET "+path, "", "Authorization", "Bearer "+string(token), "Accept", accept)
	if answer.Code != http.StatusOK {
		return answer.Code, nil
	}
	_, parameters, err := mime.ParseMediaType(answer.Header().Get("Content-Type"))
	for reader := multipart.NewReader(answer.Body, Must(parameters, err)["boundary"]); ; {
		part, err := reader.NextPart()
		if errors.Is(err, io.EOF) {
			return answer.Code, parts
		}
		parts = append(parts, Must(io.ReadAll(Must(part, err))))
	}
}

func pathOf(data *dicom.DataSet) string {
	return dicomweb.InstanceURL(dicomwebRoot, data.Text(tag.StudyInstanceUID), data.Text(tag.SeriesInstanceUID), data.Text(tag.SOPInstanceUID))
}

func TestSTOWAnswersForEachPart(t *testing.T) {
	f, study := newFixture(t), "/studies/"+synthetic.CT.Image(1, 1).Text(tag.StudyInstanceUID)
	for i, c := range []struct {
		answer *httptest.ResponseRecorder
		status int
		has    string
	}{
		{f.stow(wire.RoleClinician, "/studies", officetest.Slice(1, 1), officetest.Slice(1, 1)), 200, `"00081199"`},
		{f.stow(wire.RoleClinician, study, officetest.Slice(1, 2), officetest.Slice(2, 1)), 202, `"00081197":{"vr":"US","Value":[43264]}`},
		{f.stow(wire.RoleClinician, "/studies", []byte("no DICOM"), officetest.Slice(1, 3)[:900]), 409, `"Value":[49152]`},
		{f.stow(wire.RoleClinician, "/studies"), 415, "not_multipart"},
	} {
		if c.answer.Code != c.status || !strings.Contains(c.answer.Body.String(), c.has) {
			t.Errorf("case %d: %d %s", i, c.answer.Code, c.answer.Body)
		}
	}
	if f.Status().Ring1 != 2 || f.Stored(rings.Local) != 2 {
		t.Errorf("stored %+v", f.Status())
	}
}

func TestQIDOMatchesAsCFindDoes(t *testing.T) {
	f := newFixture(t)
	f.stow(wire.RoleAdmin, "/studies", officetest.Slice(1, 1), officetest.Slice(1, 2), officetest.Slice(2, 1), Must(synthetic.Encode(synthetic.MR.Image(2, 1))))
	f.Add([]byte("no DICOM"))
	uid := synthetic.CT.Image(1, 1).Text(tag.StudyInstanceUID)
	for query, want := range map[string]int{
		"/studies": 3, "/studies?PatientName=synthetic*002": 2, "/studies?00100020=SYNTHETIC-0000?&ModalitiesInStudy=MR": 1, "/studies?PatientID=SYNTHETIC": 0,
		"/studies?StudyDate=20250303-": 2, "/studies?StudyDate=-20250302": 1, "/studies?StudyDate=20250302": 1, "/studies?limit=2&offset=2": 1,
		"/studies?StudyInstanceUID=1.2," + uid + "&includefield=all": 1, "/series?Modality=CT": 2, "/instances?offset=1&limit=2": 2,
		"/studies/" + uid + "/instances?InstanceNumber=2": 1, "/studies/" + uid + "/series/" + uid + ".1/instances": 2, "/studies/" + uid + "/series/1.2/instances": 0,
	} {
		if got := post[[]map[string]any](f, wire.RoleClinician, "GET "+dicomwebRoot+query, nil); len(got) != want {
			t.Errorf("%s finds %d, want %d", query, len(got), want)
		}
	}
	_, stranger := f.person(wire.RoleClinician)
	status, _ := f.wado(stranger, dicomwebRoot+"/studies/"+uid, "")
	if len(post[[]any](f, stranger, "GET "+dicomwebRoot+"/instances", nil)) > 0 || status != 404 || f.call(wire.RoleAdmin, "GET "+dicomwebRoot+"/studies?zoom=2", "").Code != 400 {
		t.Errorf("a clinician without patients gets %d, or an unknown field is taken", status)
	}
}

func TestWADOGivesFilesFramesAndAttributes(t *testing.T) {
	f := newFixture(t)
	frames := []byte("1111111122222222")
	data := synthetic.MR.Image(1, 1).SetInt(tag.Rows, 2).SetInt(tag.Columns, 2).SetInt(tag.NumberOfFrames, 2).SetBytes(tag.PixelData, frames).
		SetText(tag.PatientName, "TEST^É=試").SetItems(tag.IconImageSequence, new(dicom.DataSet).SetBytes(tag.PixelData, []byte("icon")))
	var implicit, compressed bytes.Buffer
	Must(0, (&dicom.File{Data: data, Syntax: dicom.ImplicitLittle}).Write(&implicit))
	// Run-length segments of the high and the low bytes, each a run of four.
	header := make([]byte, 64)
	header[0], header[4], header[8] = 2, 64, 66
	runs := slices.Concat(header, []byte{0xFD, '7', 0xFD, '7'})
	rle := synthetic.MR.Image(2, 1).SetInt(tag.Rows, 2).SetInt(tag.Columns, 2).
		Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &dicom.Encapsulated{Fragments: []dicom.Bulk{dicom.BulkOf(runs)}}})
	Must(0, (&dicom.File{Data: rle, Syntax: "1.2.840.10008.1.2.5"}).Write(&compressed))
	f.stow(wire.RoleAdmin, "/studies", implicit.Bytes(), compressed.Bytes())

	const explicit, plain = `multipart/related; type="application/dicom"; transfer-syntax=1.2.840.10008.1.2.1`, "multipart/related; type=application/octet-stream"
	for i, c := range []struct {
		path, accept string
		status       int
		parts        [][]byte
	}{
		{pathOf(data), "multipart/related; transfer-syntax=*", 200, [][]byte{implicit.Bytes()}}, {pathOf(data), explicit, 200, [][]byte{Must(synthetic.Encode(data))}},
		{pathOf(rle), explicit + ".99", 406, nil}, {pathOf(rle), explicit + ", multipart/related; transfer-syntax=*", 200, [][]byte{compressed.Bytes()}},
		{pathOf(data) + "/frames/2,1", plain, 200, [][]byte{frames[8:], frames[:8]}}, {pathOf(data) + "/frames/3", plain, 404, nil},
		{pathOf(rle) + "/frames/1", plain, 200, [][]byte{[]byte("77777777")}}, {pathOf(rle) + "/frames/1", plain + "; transfer-syntax=*", 200, [][]byte{runs}},
		{pathOf(rle) + "/frames/1", `multipart/related; type="image/*"`, 200, [][]byte{runs}}, {pathOf(rle) + "/frames/1", `multipart/related; type="image/jpeg"`, 406, nil},
		{pathOf(data) + "/bulk/7FE00010", "", 200, [][]byte{frames}}, {pathOf(data) + "/bulk/00880200-0-7FE00010", "", 200, [][]byte{[]byte("icon")}},
		{pathOf(data) + "/bulk/00100010", "", 404, nil},
	} {
		if status, parts := f.wado(wire.RoleClinician, c.path, c.accept); status != c.status || !slices.EqualFunc(parts, c.parts, bytes.Equal) {
			t.Errorf("case %d: %d, with %d parts", i, status, len(parts))
		}
	}
	metadata := f.call(wire.RoleClinician, "GET "+pathOf(data)+"/metadata", "").Body.String()
	for _, want := range []string{
		`"00100010":{"vr":"PN","Value":[{"Alphabetic":"TEST^É","Ideographic":"試"}]}`, `"00280030":{"vr":"DS","Value":[4,4]}`,
		`"00080008":{"vr":"CS","Value":["ORIGINAL","PRIMARY"]}`, pathOf(data) + `/bulk/00880200-0-7FE00010"`,
	} {
		if !strings.Contains(metadata, want) {
			t.Errorf("the metadata lacks %s", want)
		}
	}
	if looks := slices.DeleteFunc(f.Audit(), func(line string) bool { return line != "case_access allowed" }); len(looks) != 2 {
		t.Errorf("two studies gave %d events", len(looks))
	}
}

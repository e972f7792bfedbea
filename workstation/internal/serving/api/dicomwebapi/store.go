package dicomwebapi

import (
	"cmp"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"regexp"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// The failure reasons of PS3.18.
const (
	failedProcessing = 0x0110
	failedResources  = 0xA700
	failedOtherStudy = 0xA900
	failedUnreadable = 0xC000

	mostParts = 100_000
)

var (
	// ErrNotMultipart reports a body of another type.
	ErrNotMultipart = fault.New("not_multipart", `the body is not multipart/related with type="application/dicom", or has no part, or over 100,000`,
		"send each instance as one part, as a DICOM file")
	errNotInstance = fault.New("not_an_instance", "a part is not a DICOM instance with its three UIDs", "export it again from its source")
	errOtherStudy  = fault.New("other_study", "an instance is not of the study that the path names", "post to /studies")
)

// store answers for each part by itself: one that is listed as stored is on stable storage.
func (q *webRequest) store() error {
	// Clients leave out the quotes that package mime needs around the type.
	header := q.r.Header.Get("Content-Type")
	boundary := regexp.MustCompile(`(?i)boundary="?([^";]+)`).FindStringSubmatch(header)
	if !strings.HasPrefix(strings.ToLower(header), multipartType) || boundary == nil || regexp.MustCompile(`(?i)dicom\+(xml|json)`).MatchString(header) {
		return ErrNotMultipart
	}
	var stored, failed []*dicom.DataSet
	parts := multipart.NewReader(q.r.Body, strings.TrimSpace(boundary[1]))
	run := rings.NewID()
	defer q.Intake.EndRun(run)
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF && len(stored)+len(failed) > 0 { // a body that is cut short gives a wrapped EOF
			break
		}
		if err != nil || len(stored)+len(failed) == mostParts {
			if len(stored) == 0 {
				return ErrNotMultipart
			}
			failed = append(failed, new(dicom.DataSet).SetInt(tag.FailureReason, failedUnreadable))
			break
		}
		if !q.Access.IsStill(q.ctx, route.Principal(q.ctx)) {
			return access.ErrUnknown
		}
		if result := q.storePart(part, run); result.Has(tag.FailureReason) {
			failed = append(failed, result)
		} else {
			stored = append(stored, result)
		}
	}
	status, answer := http.StatusOK, new(dicom.DataSet)
	if len(failed) > 0 {
		status = http.StatusConflict
		answer.SetItems(tag.FailedSOPSequence, failed...)
	}
	if len(stored) > 0 {
		if study, _, _ := strings.Cut(stored[0].Text(tag.RetrieveURL), "/series/"); answer.SetText(tag.RetrieveURL, study).Has(tag.FailedSOPSequence) {
			status = http.StatusAccepted
		}
		answer.SetItems(tag.ReferencedSOPSequence, stored...)
	}
	object, err := dicomweb.Encode(answer, "")
	if err != nil {
		return err
	}
	return q.sendJSON(status, object)
}

func (q *webRequest) storePart(part io.Reader, run rings.ID) *dicom.DataSet {
	result := new(dicom.DataSet)
	received, err := q.Receive(q.ctx, intake.Delivery{Body: part, Run: run, Admit: func(content ring1.Content) error {
		file, err := studies.Header(content)
		if err != nil || file == nil {
			return cmp.Or[error](err, errNotInstance)
		}
		study, series, instance := file.Data.Text(tag.StudyInstanceUID), file.Data.Text(tag.SeriesInstanceUID), file.Data.Text(tag.SOPInstanceUID)
		result.SetText(tag.ReferencedSOPClassUID, file.Data.Text(tag.SOPClassUID)).SetText(tag.ReferencedSOPInstanceUID, instance)
		switch {
		case study == "" || series == "" || instance == "":
			return errNotInstance
		case cmp.Or(q.r.PathValue("study"), study) != study:
			return errOtherStudy
		}
		result.SetText(tag.RetrieveURL, dicomweb.InstanceURL(q.root, study, series, instance))
		return nil
	}})
	reason := failedResources
	switch {
	case err == nil && !received.Quarantined:
		return result
	case err == nil:
		reason = failedProcessing
	case errors.Is(err, errOtherStudy):
		reason = failedOtherStudy
	case errors.Is(err, errNotInstance), errors.Is(err, intake.ErrEmpty), errors.Is(err, intake.ErrCutOff):
		reason = failedUnreadable
	default:
		q.Log.Warn("cannot store an instance that came by DICOMweb", safelog.Err(err))
	}
	return result.Remove(tag.RetrieveURL).SetInt(tag.FailureReason, reason)
}

package dicomweb

import (
	"net/url"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/wire"
)

// StudyURL returns a study's address. root is that of the service.
func StudyURL(root, uid string) string { return root + "/studies/" + url.PathEscape(uid) }

// InstanceURL returns an instance's address.
func InstanceURL(root, study, series, instance string) string {
	return StudyURL(root, study) + "/series/" + url.PathEscape(series) + "/instances/" + url.PathEscape(instance)
}

// StudyResult returns what a search says of a study, but for its counts.
func StudyResult(root string, study wire.WorklistItem) *dicom.DataSet {
	who := study.Patient.Identity
	return new(dicom.DataSet).
		SetText(tag.StudyInstanceUID, study.UID).SetText(tag.StudyDate, study.Date).SetText(tag.StudyTime, study.Time).
		SetText(tag.AccessionNumber, study.Accession).SetText(tag.StudyID, study.StudyID).SetText(tag.StudyDescription, study.Description).
		SetText(tag.ReferringPhysicianName, study.Referrer).SetText(tag.ModalitiesInStudy, study.Modalities...).
		SetText(tag.PatientName, who.Name).SetText(tag.PatientID, who.ID).SetText(tag.IssuerOfPatientID, who.Issuer).
		SetText(tag.PatientBirthDate, strings.ReplaceAll(who.BirthDate, "-", "")).SetText(tag.PatientSex, study.Sex).
		SetText(tag.RetrieveURL, StudyURL(root, study.UID))
}

// WithCounts adds to a study's result how much it has.
func WithCounts(result *dicom.DataSet, study wire.Study) *dicom.DataSet {
	var instances int
	for _, series := range study.Series {
		instances += len(series.Instances)
	}
	return result.SetInt(tag.NumberOfStudyRelatedSeries, len(study.Series)).SetInt(tag.NumberOfStudyRelatedInstances, instances)
}

// SeriesResult returns what a search says of a series, and of its study.
func SeriesResult(root string, study wire.Study, series wire.Series) *dicom.DataSet {
	return StudyResult(root, study.WorklistItem).
		SetText(tag.SeriesInstanceUID, series.UID).SetText(tag.Modality, series.Modality).SetInt(tag.SeriesNumber, series.Number).
		SetText(tag.SeriesDescription, series.Description).SetInt(tag.NumberOfSeriesRelatedInstances, len(series.Instances)).
		SetText(tag.RetrieveURL, StudyURL(root, study.UID)+"/series/"+url.PathEscape(series.UID))
}

// InstanceResult returns what a search says of an instance, and of its series and study.
func InstanceResult(root string, study wire.Study, series wire.Series, instance wire.StudyInstance) *dicom.DataSet {
	result := SeriesResult(root, study, series).
		SetText(tag.SOPClassUID, instance.Class).SetText(tag.SOPInstanceUID, instance.UID).SetInt(tag.InstanceNumber, instance.Number).
		SetText(tag.AvailableTransferSyntaxUID, instance.Syntax).SetText(tag.RetrieveURL, InstanceURL(root, study.UID, series.UID, instance.UID))
	if instance.Frames > 0 {
		result.SetInt(tag.Rows, instance.Rows).SetInt(tag.Columns, instance.Columns).SetInt(tag.BitsAllocated, instance.Bits).SetInt(tag.NumberOfFrames, instance.Frames)
	}
	return result
}

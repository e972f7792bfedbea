package intake

import (
	"cmp"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// A subject is whose a capture is, and which one.
type subject struct {
	identity patients.Identity
	series   phi.Text
	instance wire.Instance
	// file is nil for what is not DICOM.
	file *dicom.File
}

// identify takes the patient from the capture's own header, or else from its session.
func identify(upload Upload, content ring1.Content, dataKey rings.Key) (found subject, err error) {
	label := upload.Manifest.Label
	if label.Kind == "" || label.Kind == wire.KindPhoto {
		found, err = readHeader(content)
	}
	if err != nil || label.Kind == "" || !found.identity.ID.IsEmpty() {
		return found, err
	}
	named, err := upload.Manifest.OpenPatient(dataKey)
	found.identity = identityOf(named)
	// What has no patient shares one stand-in for each zone or device.
	found.identity.Study = phi.New(cmp.Or(label.Origin, upload.Device.ID).String())
	found.series = found.identity.Study
	return found, err
}

func identityOf(p wire.Patient) patients.Identity {
	return patients.IdentityOf(wire.PatientIdentity{ID: p.ID, Issuer: p.Issuer, Name: p.Name, BirthDate: p.BirthDate})
}

// readHeader finds the patient of a damaged file in as much of its header as can be read, so that her
// erasure reaches it. It is stored all the same, and the gate says why it goes no further.
func readHeader(content ring1.Content) (found subject, err error) {
	if found.file, err = studies.Header(content); err != nil {
		return subject{}, err
	}
	if found.file == nil {
		found.identity, err = patients.InDamagedFile(content, content.Size())
		return found, err
	}
	data := found.file.Data
	found.series, found.identity = phi.New(data.Text(tag.SeriesInstanceUID)), patients.InHeader(data)
	if uid := data.Text(tag.SOPInstanceUID); uid != "" {
		found.instance = wire.InstanceOf(data.Text(tag.SOPClassUID), uid)
	}
	return found, nil
}

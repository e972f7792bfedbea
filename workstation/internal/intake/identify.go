package intake

import (
	"errors"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/dicom/tag"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/workstation/internal/patients"
	"github.com/ringfence/ringfence/workstation/internal/ring1"
)

// identify reads whose capture this is, and its series UID. What cannot be read
// as DICOM belongs to no one yet: it is stored all the same, and the gate says why it goes no further.
func identify(content ring1.Content) (identity patients.Identity, series phi.Text, err error) {
	err = fault.Catch(func() error {
		file, err := dicom.Read(content, content.Size())
		if err != nil {
			return err
		}
		text := func(t tag.Tag) phi.Text { return phi.New(file.Data.Text(t)) }
		identity = patients.Identity{
			ID: text(tag.PatientID), Issuer: text(tag.IssuerOfPatientID), Name: text(tag.PatientName),
			BirthDate: text(tag.PatientBirthDate), Study: text(tag.StudyInstanceUID),
		}
		series = text(tag.SeriesInstanceUID)
		return nil
	})
	if dicom.IsBadInput(err) || errors.Is(err, fault.ErrPanic) {
		return patients.Identity{}, phi.Text{}, nil
	}
	return identity, series, err
}

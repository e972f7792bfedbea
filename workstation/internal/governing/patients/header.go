package patients

import (
	"errors"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/subject"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/phi"
)

// InHeader returns whom a DICOM header names. An id such as UNKNOWN counts as none.
func InHeader(data *dicom.DataSet) Identity {
	text := func(t tag.Tag) phi.Text { return phi.New(data.Text(t)) }
	return Identity{
		ID: phi.New(subject.Of(data).ID), Issuer: text(tag.IssuerOfPatientID), Name: text(tag.PatientName),
		BirthDate: text(tag.PatientBirthDate), Postcode: PostcodeIn(text(tag.PatientAddress)), Study: text(tag.StudyInstanceUID),
	}
}

// InDamagedFile returns whom the readable start of a file names. It is no one unless the header goes on past
// the birth date, since an id without its issuer, or a name without the id, could be another patient's.
func InDamagedFile(content io.ReaderAt, size int64) (identity Identity, err error) {
	err = fault.Catch(func() error {
		data, err := dicom.Salvage(content, size)
		if n := len(data.Elements); n > 0 && data.Elements[n-1].Tag >= tag.PatientBirthDate {
			identity = InHeader(data)
		}
		return err
	})
	if errors.Is(err, fault.ErrPanic) {
		return Identity{}, nil
	}
	return identity, err
}

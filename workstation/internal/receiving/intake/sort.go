package intake

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// Why a delivery of [wire.KindImage] is not taken.
var (
	ErrNoImage = fault.New(wire.CodeNoImage, "the file is neither a DICOM instance nor a JPEG, PNG or HEIC photo",
		"if it is an image, export it as DICOM or JPEG")
	ErrDamaged = fault.New("damaged_file", "the DICOM file is damaged or incomplete, so it was not stored",
		"export or copy it again from its source")
	ErrOtherPatient = fault.New(wire.CodeOtherPatient, "the file names another patient, so it was not stored",
		"check whose it is, and upload it for them")
	ErrOtherID = fault.New(wire.CodeOtherID, "the file has another patient ID, though its name and birth date do not differ, so it was not stored",
		"if it is from another clinic, upload it under the patient whom it names, and have an admin merge the two records")
)

// sort gives a delivery of [wire.KindImage] its true kind, and refuses one that is not an image of its patient.
func (in *Intake) sort(ctx context.Context, delivery Delivery, content ring1.Content) (Delivery, error) {
	var file *dicom.File
	err := fault.Catch(func() (err error) {
		file, err = dicom.Read(content, content.Size())
		return err
	})
	// A DICOM file may begin with anything, so it is a photo only if it is not DICOM.
	switch hasPreamble, _ := dicom.HasPreamble(content, content.Size()); {
	case err != nil && !dicom.IsBadInput(err) && !errors.Is(err, fault.ErrPanic):
		return delivery, err
	case err != nil && hasPreamble:
		return delivery, ErrDamaged
	case err != nil && photo.Sniff(content) != "":
		delivery.Kind = wire.KindPhoto
		return delivery, nil
	case err != nil && !errors.Is(err, dicom.ErrUnknownType):
		return delivery, ErrDamaged
	case err != nil || file.Data.Text(tag.SOPInstanceUID) == "": // such as a DICOMDIR
		return delivery, ErrNoImage
	}
	named := patients.InHeader(file.Data)
	if err := in.checkOwner(ctx, delivery, named); err != nil {
		return delivery, err
	}
	if delivery.Kind, delivery.Optics = "", (wire.Optics{}); !named.ID.IsEmpty() {
		delivery.Patient = rings.ID{} // so that the copy which a scanner sent is known for the same
	}
	return delivery, nil
}

// checkOwner refuses, and audits, a file that matching would not give to the delivery's patient.
func (in *Intake) checkOwner(ctx context.Context, delivery Delivery, named patients.Identity) error {
	expected, err := in.Patients.Patient(ctx, delivery.Patient)
	if err != nil {
		return err
	}
	agrees := expected.Identity.Admits(named)
	if named.ID.IsEmpty() && agrees {
		return nil
	}
	if !named.ID.IsEmpty() {
		if owner, err := in.Patients.Owner(ctx, named); err != nil || owner == expected.Survivor {
			return err
		}
	}
	why := ErrOtherPatient
	if agrees && !named.Name.IsEmpty() && !expected.Identity.Name.IsEmpty() {
		why = ErrOtherID
	}
	event := in.Patients.Event(audit.TypeAction, "upload", delivery.Actor, expected.ID)
	if err := in.Catalog.Record(ctx, event.Stopped(policy.OutcomeRefused, fault.CodeOf(why))); err != nil {
		return err
	}
	return why
}

package intake

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

type registered struct {
	Received
	duplicate bool
}

// register reads a stored object back and gives it its row, unless its content has one.
func (in *Intake) register(ctx context.Context, upload Upload, ref rings.Ref, dataKey rings.Key) (taken registered, err error) {
	content, err := ring1.Open(ctx, in.Objects, ref, dataKey)
	if err != nil {
		return taken, err
	}
	defer content.Close()
	digest := sha256.New()
	if _, err := io.Copy(digest, io.NewSectionReader(content, 0, content.Size())); err != nil {
		return taken, err
	}
	// The same photo in another session is another patient's, and each recording has its own expiry.
	label := upload.Manifest.Label
	scope := label.Origin
	if label.IsRecorded() {
		scope = ref.ID
	}
	fingerprint := in.Index.MAC([]byte("content"), digest.Sum(nil), []byte(scope.String()))

	turn := &in.sameContent[fingerprint[0]]
	turn.Lock()
	defer turn.Unlock()
	earlier, err := in.Catalog.CaptureByFingerprint(ctx, fingerprint)
	if err == nil {
		taken.Capture, taken.Quarantined = earlier.ID, earlier.Reason == catalog.ReasonQuarantined
		taken.duplicate, err = in.keepOne(ctx, earlier, ref, dataKey)
		return taken, err
	}
	if !errors.Is(err, catalog.ErrNotFound) {
		return taken, err
	}
	taken.Received, err = in.add(ctx, upload, content, dataKey, fingerprint)
	return taken, err
}

// add gives new content its patient and its row.
func (in *Intake) add(ctx context.Context, upload Upload, content ring1.Content, dataKey rings.Key, fingerprint []byte) (Received, error) {
	ref, label := in.Catalog.Ref(rings.Local, upload.Manifest.Capture.ID), upload.Manifest.Label
	taken := Received{Capture: ref.ID, Quarantined: upload.infected}
	found, err := identify(upload, content, dataKey)
	if err != nil {
		return taken, err
	}
	var patient patients.Patient
	var outcome rings.Code
	if !upload.patient.IsZero() && found.identity.ID.IsEmpty() {
		patient, err = in.Patients.Patient(ctx, upload.patient)
	} else {
		patient, outcome, err = in.Patients.Register(ctx, in.Site.System(), found.identity)
	}
	if err != nil {
		return taken, err
	}
	if (outcome == patients.Created || outcome == patients.PendingReview) && !patient.Identity.IsNobody() {
		taken.NewPatient = patient.ID
	}
	row := catalog.Capture{
		ID: ref.ID, Object: ref.ID, Patient: patient.ID, Device: upload.Device.ID, Fingerprint: fingerprint,
		DataKey: ring1.WrapKey(patient.Key, dataKey, ref), Record: rings.NewID(),
		Kind: label.Kind, Origin: label.Origin, Taken: upload.Manifest.Event.Time.Unix(),
		Unassigned: label.NeedsPatient() && found.identity.ID.IsEmpty() && upload.patient.IsZero(),
	}
	if label.IsRecorded() {
		row.Expires = max(1, label.Expires.Unix())
	}
	if found.instance.UID != nil {
		row.Class, row.Instance = in.keyed(found.instance)
	}
	var description *catalog.Description
	if upload.infected {
		row.State, row.Reason = catalog.StateRefused, catalog.ReasonQuarantined
		event := in.Site.Event(audit.TypeShare, row.Reason, in.Site.System(), ref).Stopped(policy.OutcomeRefused, row.Reason)
		if err := in.Catalog.Record(ctx, event); err != nil {
			return taken, err
		}
	} else if !label.IsRecorded() {
		described, err := studies.Describe(in.Index, patient, row, content, found.file)
		if description = &described; err != nil {
			return taken, err
		}
	}
	return taken, in.Catalog.AddCapture(ctx, row, patient.Key.MAC([]byte("series"), []byte(found.series.Reveal())), description,
		in.Site.Event(audit.TypeAction, "uid_conflict", in.Site.System(), ref))
}

// keepOne keeps the earlier copy if it is still whole, and the new one if not.
func (in *Intake) keepOne(ctx context.Context, earlier catalog.Capture, ref rings.Ref, dataKey rings.Key) (duplicate bool, err error) {
	if err := in.readBack(ctx, earlier); !ring1.IsLost(err) {
		return err == nil, err
	}
	patient, err := in.Patients.Patient(ctx, earlier.Patient)
	if err != nil {
		return false, err
	}
	in.Log.Warn("replaced a damaged capture with a new copy", safelog.ID("capture", earlier.ID))
	return false, in.Catalog.ReplaceObject(ctx, earlier.ID, ref.ID, ring1.WrapKey(patient.Key, dataKey, ref))
}

package intake

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// register reads the stored objects back and gives each its row, unless its content has one.
func (in *Intake) register(ctx context.Context, takings []*taking) error {
	var fresh []*taking
	var known patientCache
	each(takings, func(t *taking) error {
		switch {
		case t.known == nil:
			fresh = append(fresh, t)
			return in.examine(ctx, t)
		case t.needsCopy:
			return in.readBack(ctx, *t.known)
		}
		return nil
	})
	defer in.lockContents(fresh)()
	if err := in.findBuried(ctx, fresh); err != nil {
		return err
	}
	var rows []catalog.Arrival
	var added []*taking
	first := map[string]*taking{}
	each(fresh, func(t *taking) error {
		if same := first[string(t.fingerprint)]; same != nil {
			t.Capture, t.duplicate, added = same.Capture, true, append(added, t)
			return nil
		}
		earlier, err := in.Catalog.CaptureByFingerprint(ctx, t.fingerprint)
		if err == nil {
			t.Capture, t.Quarantined = earlier.ID, earlier.Reason == catalog.ReasonQuarantined
			t.duplicate, err = in.keepOne(ctx, earlier, t.ref, t.dataKey)
			return err
		}
		if !errors.Is(err, catalog.ErrNotFound) {
			return err
		}
		row, err := in.rowOf(ctx, t, &known)
		if err == nil {
			first[string(t.fingerprint)], rows, added = t, append(rows, row), append(added, t)
		}
		return err
	})
	if len(rows) > 0 {
		err := in.Catalog.AddCaptures(ctx, rows...)
		each(added, func(*taking) error { return err })
	}
	return nil
}

// examine reads an object back whole, and learns all that its row needs.
func (in *Intake) examine(ctx context.Context, t *taking) error {
	content, err := ring1.Open(ctx, in.Objects, t.ref, t.dataKey)
	if err != nil {
		return err
	}
	defer content.Close()
	// The header first: the hash then starts in the chunk that is decrypted already.
	if t.found, err = identify(t.Upload, content, t.dataKey); err != nil {
		return err
	}
	t.glance = studies.GlanceAt(content, t.found.file)
	t.found.file = nil
	digest := sha256.New()
	if err := content.CopyTo(digest); err != nil {
		return err
	}
	// The same photo in another session is another patient's, and each recording has its own expiry.
	label := t.Manifest.Label
	scope := label.Origin
	if label.IsRecorded() {
		scope = t.ref.ID
	}
	t.fingerprint = in.Index.MAC([]byte("content"), digest.Sum(nil), []byte(scope.String()))
	return nil
}

// findBuried takes the patient from an erased patient's old study, and from what was withdrawn, so that a person decides.
func (in *Intake) findBuried(ctx context.Context, takings []*taking) error {
	var hashes [][]byte
	studyOf := func(t *taking) []byte { return studies.StudyLookup(in.Index, t.found.identity.Study.Reveal()) }
	each(takings, func(t *taking) error {
		hashes = append(hashes, t.fingerprint, studyOf(t))
		return nil
	})
	if len(hashes) == 0 {
		return nil
	}
	tombstones, err := in.Catalog.Tombstones(ctx, hashes)
	if len(tombstones) > 0 {
		each(takings, func(t *taking) error {
			if t.buried = cmp.Or(tombstones[string(studyOf(t))], tombstones[string(t.fingerprint)]); t.buried != "" {
				t.found.identity, t.patient = patients.Identity{Study: phi.New("came again " + t.found.identity.Study.Reveal())}, rings.ID{}
			}
			return nil
		})
	}
	return err
}

// lockContents makes copies that arrive at once take turns.
func (in *Intake) lockContents(takings []*taking) (unlock func()) {
	var stripes []byte
	each(takings, func(t *taking) error {
		stripes = append(stripes, t.fingerprint[0])
		return nil
	})
	slices.Sort(stripes)
	stripes = slices.Compact(stripes)
	for _, i := range stripes {
		in.sameContent[i].Lock()
	}
	return func() {
		for _, i := range stripes {
			in.sameContent[i].Unlock()
		}
	}
}

// A patientCache has the last patient that a batch named by an id.
type patientCache struct {
	named   wire.PatientIdentity
	patient patients.Patient
}

func (in *Intake) patientOf(ctx context.Context, t *taking, known *patientCache) (patients.Patient, error) {
	identity := t.found.identity
	switch {
	case identity.ID.IsEmpty() && !t.patient.IsZero():
		return in.Patients.Patient(ctx, t.patient)
	case !identity.ID.IsEmpty() && identity.Shown() == known.named:
		return known.patient, nil
	}
	patient, outcome, err := in.Patients.Register(ctx, in.Site.System(), identity)
	if err != nil {
		return patient, err
	}
	if (outcome == patients.Created || outcome == patients.PendingReview) && !patient.Identity.IsNobody() {
		t.NewPatient = patient.ID
	}
	*known = patientCache{identity.Shown(), patient}
	return patient, nil
}

// rowOf gives new content its patient and its row.
func (in *Intake) rowOf(ctx context.Context, t *taking, known *patientCache) (row catalog.Arrival, err error) {
	ref, label := t.ref, t.Manifest.Label
	t.Capture, t.Quarantined = ref.ID, t.infected
	patient, err := in.patientOf(ctx, t, known)
	if err != nil {
		return row, err
	}
	row = catalog.Arrival{
		Capture: catalog.Capture{
			ID: ref.ID, Object: ref.ID, Patient: patient.ID, Device: t.Device.ID, Fingerprint: t.fingerprint,
			DataKey: ring1.WrapKey(patient.Key, t.dataKey, ref), Record: rings.NewID(),
			Kind: label.Kind, Origin: label.Origin, Optics: label.Optics, Taken: t.Manifest.Event.Time.Unix(),
			Unassigned: label.NeedsPatient() && t.found.identity.ID.IsEmpty() && t.patient.IsZero(),
		},
		SeriesLookup: patient.SeriesLookup(t.found.series),
		OnConflict:   []audit.Event{in.Site.Event(audit.TypeAction, "uid_conflict", in.Site.System(), ref)},
	}
	if label.IsRecorded() {
		row.Expires = max(1, label.Expires.Unix())
	}
	if meeting := t.Manifest.Meeting; !meeting.ID.IsZero() {
		row.Meeting = &meeting
	}
	if t.found.instance.UID != nil {
		row.Class, row.Instance = in.keyed(t.found.instance)
	}
	if t.buried != "" {
		row.Unassigned, row.State, row.Reason = true, catalog.StateHeld, t.buried
		if err := in.Catalog.Record(ctx, in.Site.Event(audit.TypeShare, t.buried, in.Site.System(), ref).Stopped(policy.OutcomeHeld, t.buried)); err != nil {
			return row, err
		}
	}
	if row.JoinsSeries() {
		row.Joined = func(series rings.ID) { in.Arrivals.Heard(series, t.Run) }
	}
	if t.infected {
		row.State, row.Reason = catalog.StateRefused, catalog.ReasonQuarantined
		event := in.Site.Event(audit.TypeShare, row.Reason, in.Site.System(), ref).Stopped(policy.OutcomeRefused, row.Reason)
		return row, in.Catalog.Record(ctx, event)
	}
	if label.Kind == wire.KindReport {
		row.State, row.Reason = catalog.StateRefused, catalog.ReasonReport
	}
	if row.JoinsStudy() {
		row.Description = new(catalog.Description)
		*row.Description, err = t.glance.Describe(in.Index, patient, row.Capture)
	}
	return row, err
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

package access

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
)

const (
	glassLife = time.Hour
	// EventStudyAccess is the one event for all that someone sees of a study in a session.
	EventStudyAccess rings.Code = "case_access"
)

// Why someone may not see a patient.
var (
	ErrNotYours = fault.New("not_your_patient", "this patient is not among those that the account may see",
		"ask an admin to assign them; in an emergency, a clinician can use emergency access")
	ErrNotClinician = fault.New("not_a_clinician", "that account is not a clinician's", "choose one from the list of colleagues")
)

// A Subject is the data that a request is about. Study is set for a study or one of its captures.
type Subject struct {
	Patient, Study rings.ID
	// Unassigned says that it waits for a clinician to name its patient.
	Unassigned bool
	// Present says that it is a recording which the caller took part in.
	Present bool
}

// MayReach returns [ErrNotYours] or nil. Only clinicians and patients are bound to some patients;
// what the other roles may do is for each route to say.
func (c *Control) MayReach(ctx context.Context, p Principal, subject Subject) error {
	return c.mayReach(ctx, p, subject, time.Now())
}

// mayReach passes over the ties and shares that run out by then.
func (c *Control) mayReach(ctx context.Context, p Principal, subject Subject, until time.Time) error {
	if p.Role == wire.RolePatient {
		family, err := c.rows().Family(ctx, p.Patient)
		if slices.ContainsFunc(family, func(member catalog.Patient) bool { return member.ID == subject.Patient }) {
			return nil
		}
		return cmp.Or[error](err, ErrNotYours)
	}
	if p.Role != wire.RoleClinician || p.AllPatients || subject.Unassigned || subject.Present {
		return nil
	}
	care, err := c.rows().Accounts.CareOf(ctx, subject.Patient)
	if err != nil || slices.ContainsFunc(care, func(r accountrows.Care) bool {
		return r.Account == p.Account && (r.Until.IsZero() || r.Until.After(until))
	}) {
		return err
	}
	shares, err := c.rows().Accounts.SharesOf(ctx, subject.Study)
	if slices.ContainsFunc(shares, func(s accountrows.Share) bool {
		return s.Recipient == p.Account && s.InForce() && s.Expires.After(until)
	}) {
		return nil
	}
	return cmp.Or[error](err, ErrNotYours)
}

// Filter returns what keeps a list of studies to those that the principal may see.
func (p Principal) Filter() catalog.StudyFilter {
	if p.Role == wire.RoleClinician && !p.AllPatients {
		return catalog.StudyFilter{Clinician: p.Account}
	}
	return catalog.StudyFilter{Patient: p.Patient}
}

// A sight is one thing that one session has been shown.
type sight struct {
	actor, session, target rings.ID
	subtype                rings.Code
}

// Saw commits that the principal is shown these, unless it has been in this session. A program
// that has no session counts as starting one whenever a person's would have ended. So the log has
// each study once, and never which image, when next, or for how long.
func (c *Control) Saw(ctx context.Context, p Principal, subtype rings.Code, subjects ...Subject) error {
	return c.Opened(ctx, p, audit.TypeView, subtype, subjects...)
}

// Opened is [Control.Saw] for an event of any type.
func (c *Control) Opened(ctx context.Context, p Principal, kind audit.Type, subtype rings.Code, subjects ...Subject) error {
	until := c.now().Add(c.sessionLife())
	fresh := map[sight]audit.Event{}
	c.mu.Lock()
	for _, subject := range subjects {
		key := sight{p.ID, p.Request(rings.ID{}).Session, cmp.Or(subject.Study, subject.Patient), subtype}
		if !c.now().Before(c.seen[key]) {
			event := c.patients.Site.Event(kind, subtype, p.Actor(), c.rows().Ref(rings.Local, cmp.Or(key.target, p.ID)))
			event.Patient = subject.Patient
			if !key.session.IsZero() {
				// Requests that come at once then commit one event between them.
				event.ID = patients.DeriveID(c.key, string(subtype), key.actor.String()+key.session.String()+key.target.String())
			}
			fresh[key] = event
		}
	}
	c.mu.Unlock()
	if len(fresh) == 0 {
		return nil
	}
	if err := c.rows().Record(ctx, slices.Collect(maps.Values(fresh))...); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := range fresh {
		c.seen[key] = until
	}
	return nil
}

func (c *Control) checkClinician(id rings.ID) error {
	if a, known := c.account(id); !known || a.Role != wire.RoleClinician || a.Kind == wire.AccountActor {
		return ErrNotClinician
	}
	return nil
}

// Assign makes a patient a clinician's.
func (c *Control) Assign(ctx context.Context, actor policy.Actor, clinician, patient rings.ID) error {
	if err := c.checkClinician(clinician); err != nil {
		return err
	}
	if _, err := c.patients.Patient(ctx, patient); err != nil {
		return err
	}
	care, err := c.rows().Accounts.CareOf(ctx, patient)
	if err != nil || slices.ContainsFunc(care, func(r accountrows.Care) bool { return r.Account == clinician && r.Until.IsZero() }) {
		return err
	}
	event := c.patients.Event(audit.TypeRoleChanged, "clinician_assigned", actor, patient)
	event.Payload.Other = clinician
	return c.rows().Accounts.AddCare(ctx, accountrows.Care{ID: rings.NewID(), Account: clinician, Patient: patient, Since: catalog.Now()}, event)
}

// Unassign ends an assignment, and the use of any broken glass.
func (c *Control) Unassign(ctx context.Context, actor policy.Actor, clinician, patient rings.ID) error {
	event := c.patients.Event(audit.TypeRevoke, "clinician_unassigned", actor, patient)
	event.Payload.Other = clinician
	return c.rows().Accounts.EndCare(ctx, clinician, patient, event)
}

func reasonContext(care rings.ID) string { return "break glass " + care.String() }

// BreakGlass lets a clinician see any one patient for an hour, on their own word.
func (c *Control) BreakGlass(ctx context.Context, p Principal, id rings.ID, said wire.BreakGlass) (wire.Care, error) {
	if !p.isStaffInPerson() {
		return wire.Care{}, ErrNotPerson
	}
	patient, err := c.patients.Patient(ctx, id)
	if err != nil {
		return wire.Care{}, err
	}
	care := accountrows.Care{ID: rings.NewID(), Account: p.Account, Patient: id, Since: catalog.Now(), Until: catalog.Time{Time: c.now().Add(glassLife).UTC()}}
	care.Reason = sealed.Encrypt(patient.Key, []byte(said.Reason), reasonContext(care.ID))
	event := c.patients.Event(audit.TypeEscalation, "break_glass", p.Actor(), id)
	event.Payload = audit.Payload{Record: care.ID, Expires: care.Until.Time}
	return c.careOf(care), c.rows().Accounts.AddCare(ctx, care, event)
}

func (c *Control) careOf(r accountrows.Care) wire.Care {
	return wire.Care{Account: r.Account, Name: c.NameOf(r.Account), Patient: r.Patient, Since: r.Since.Time, Until: r.Until.Time}
}

// Carers returns the clinicians who may see a patient now.
func (c *Control) Carers(ctx context.Context, patient rings.ID) ([]wire.Care, error) {
	rows, err := c.rows().Accounts.CareOf(ctx, patient)
	all := make([]wire.Care, len(rows))
	for i, row := range rows {
		all[i] = c.careOf(row)
	}
	return all, err
}

// BrokenGlass audits the read, and returns the latest 200 times that the glass was broken, with the reasons.
func (c *Control) BrokenGlass(ctx context.Context, reader policy.Actor) ([]wire.Care, error) {
	rows, err := c.rows().Accounts.BrokenGlass(ctx, 200)
	if err == nil {
		err = c.rows().Record(ctx, c.patients.Site.Event(audit.TypeView, "broken_glass", reader, rings.Ref{}))
	}
	if err != nil {
		return nil, err
	}
	all := make([]wire.Care, len(rows))
	for i, row := range rows {
		var reason []byte
		patient, err := c.patients.Patient(ctx, row.Patient)
		if err == nil {
			reason, err = sealed.Decrypt(patient.Key, row.Reason, reasonContext(row.ID))
		}
		if err != nil && !patients.IsUnreadable(err) {
			return nil, err
		}
		all[i] = c.careOf(row)
		all[i].Reason = string(reason)
	}
	return all, nil
}

package studies

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// EventDeclared is the subtype of the event for a declaration. It names the study, and never an image.
const EventDeclared rings.Code = "declaration"

// Why a declaration is refused.
var (
	ErrDeclaration = fault.New("bad_declaration", "a declaration has an event_id and the one field that its type needs; a mark is on a capture of the study, and a measurement has a unit",
		"compare it with /v1/openapi.json")
	ErrEventID = fault.New("event_id_reused", "that event_id stands for another declaration", "make a new random id for each declaration")
)

func declarationContext(study rings.ID) string { return "declaration " + study.String() }

func (l *Library) check(ctx context.Context, study rings.ID, d wire.Declaration) error {
	isMark := d.Type == wire.DeclaredAnnotation || d.Type == wire.DeclaredMeasurement
	if d.EventID.IsZero() || (d.Review != "") != (d.Type == wire.DeclaredReview) || (d.Mark != nil) != isMark ||
		(d.Share != nil) != (d.Type == wire.DeclaredShare) || (d.OptOut != "") != (d.Type == wire.DeclaredOptOut) {
		return ErrDeclaration
	}
	if !isMark {
		return nil
	}
	capture, err := l.rows().Capture(ctx, d.Mark.Capture)
	if errors.Is(err, catalog.ErrNotFound) || err == nil && (capture.Study != study || d.Mark.ID.IsZero() || (d.Mark.Unit != "") != (d.Type == wire.DeclaredMeasurement)) {
		return ErrDeclaration
	}
	return err
}

// Declare puts something on a study's record. The same declaration again returns the first.
func (l *Library) Declare(ctx context.Context, author policy.Actor, id rings.ID, d wire.Declaration) (wire.Declared, error) {
	declared := wire.Declared{Declaration: d, Time: time.Now().UTC(), Author: author.ID}
	study, owner, err := l.owned(ctx, id)
	if err == nil {
		err = l.check(ctx, id, d)
	}
	if err != nil {
		return declared, err
	}
	content, err := seal(owner, declared, declarationContext(id))
	if err != nil {
		return declared, err
	}
	event := l.Patients.Site.Event(audit.TypeAction, EventDeclared, author, l.rows().Ref(rings.Local, id))
	event.Patient, event.Payload.Purpose = owner.ID, d.Type
	events := []audit.Event{event}
	if d.Mark != nil {
		events = nil // a count of marks would be a measure of diligence
	}
	stored, err := l.rows().Declare(ctx, study, d.EventID, content, d.Review, events...)
	if err != nil || stored == nil {
		return declared, err
	}
	var earlier wire.Declared
	if unseal(owner, stored, declarationContext(id), &earlier) != nil || earlier.Author != author.ID || !reflect.DeepEqual(earlier.Declaration, d) {
		return declared, ErrEventID
	}
	return earlier, nil
}

func (l *Library) owned(ctx context.Context, id rings.ID) (catalog.Study, patients.Patient, error) {
	study, err := l.rows().Study(ctx, id)
	if err != nil {
		return study, patients.Patient{}, err
	}
	owner, err := l.Patients.Patient(ctx, study.Patient)
	return study, owner, err
}

// Declarations returns all that has been declared of a study, in order. Of a mark, the last word holds.
func (l *Library) Declarations(ctx context.Context, id rings.ID) ([]wire.Declared, error) {
	_, owner, err := l.owned(ctx, id)
	if err != nil {
		return nil, err
	}
	stored, err := l.rows().Declarations(ctx, id)
	all := make([]wire.Declared, len(stored))
	for i, content := range stored {
		err = cmp.Or(err, unseal(owner, content, declarationContext(id), &all[i]))
	}
	return all, err
}

// Reseal returns a stored declaration of one patient's study as one of another's.
func Reseal(content []byte, from patients.Patient, old rings.ID, to patients.Patient, study rings.ID) ([]byte, error) {
	var declared json.RawMessage
	if err := unseal(from, content, declarationContext(old), &declared); err != nil {
		return nil, err
	}
	return seal(to, declared, declarationContext(study))
}

package privacyapi

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) formOpened(ctx context.Context, in *route.Object) error {
	if _, err := s.Catalog.Patient(ctx, in.ID); err != nil {
		return err
	}
	return s.Access.Opened(ctx, route.Principal(ctx), audit.TypeFormAccessed, "consent_form_opened", access.Subject{Patient: in.ID})
}

// formAnswered follows an answer that was given on our own page. Only the patient or their guardian can sign.
func (s *Routes) formAnswered(ctx context.Context, record wire.ConsentRecord) error {
	event := s.Site.Event(audit.TypeFormSubmitted, "consent_form_answered", route.Actor(ctx), s.Catalog.Ref(rings.Local, record.Patient))
	event.Patient, event.Payload = record.Patient, audit.Payload{Record: record.ID, Purpose: record.Type, Version: record.TextVersion}
	switch {
	case record.Status == policy.ConsentDenied:
		event.Type = audit.TypeFormDeclined
	case record.Status == policy.ConsentGranted && route.Principal(ctx).Role == wire.RolePatient:
		event.Type = audit.TypeFormSigned
	}
	return s.Catalog.Record(context.WithoutCancel(ctx), event)
}

package access

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// ErrNoRequest reports an account that has not asked for support access, or has it already.
var ErrNoRequest = fault.New("no_support_request", "the account has no request for support access that waits", "have its owner ask first")

// RequestSupport notes that a support account asks for an auditor's rights, for so many minutes.
func (c *Control) RequestSupport(ctx context.Context, asker policy.Actor, minutes int) error {
	return c.update(ctx, asker.ID, func(a *account) ([]audit.Event, error) {
		events := c.endSupport(asker, a)
		a.Support = &wire.SupportGrant{ID: rings.NewID(), Minutes: minutes}
		event := c.event(audit.TypeEscalation, "support_requested", asker, asker.ID)
		event.Payload = audit.Payload{Session: a.Support.ID, Count: int64(minutes)}
		return append(events, event), nil
	})
}

// ApproveSupport starts the time that was asked for.
func (c *Control) ApproveSupport(ctx context.Context, approver policy.Actor, id rings.ID) error {
	return c.update(ctx, id, func(a *account) ([]audit.Event, error) {
		if a.Support == nil || !a.Support.ApprovedBy.IsZero() {
			return nil, ErrNoRequest
		}
		if approver.ID == id {
			return nil, ErrOwn
		}
		grant := *a.Support
		grant.ApprovedBy, grant.Expires = approver.ID, c.now().Add(time.Duration(grant.Minutes)*time.Minute).UTC()
		a.Support = &grant
		return []audit.Event{c.supportEvent(audit.TypeSupportGranted, approver, *a)}, nil
	})
}

// EndSupport refuses a request, or ends the access.
func (c *Control) EndSupport(ctx context.Context, actor policy.Actor, id rings.ID) error {
	return c.update(ctx, id, func(a *account) ([]audit.Event, error) {
		if a.Support == nil {
			return nil, ErrNoRequest
		}
		return c.endSupport(actor, a), nil
	})
}

func (c *Control) endSupport(actor policy.Actor, a *account) []audit.Event {
	defer func() { a.Support = nil }()
	switch {
	case a.Support == nil:
		return nil
	case a.Support.ApprovedBy.IsZero():
		return []audit.Event{c.event(audit.TypeRevoke, "support_request_ended", actor, a.ID)}
	}
	return []audit.Event{c.supportEvent(audit.TypeSupportExpired, actor, *a)}
}

func (c *Control) supportEvent(kind audit.Type, actor policy.Actor, a account) audit.Event {
	event := c.event(kind, "support_access", actor, a.ID)
	event.Payload = audit.Payload{Session: a.Support.ID, Tenant: event.Tenant, ApprovedBy: a.Support.ApprovedBy, Expires: a.Support.Expires, Role: wire.RoleAuditor}
	return event
}

package auditapi

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"golang.org/x/time/rate"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const (
	subtypeExternal   rings.Code = "external"
	maxReportBytes               = 128 << 10
	reportedPerSecond            = 1000
	mostClockSkew                = 5 * time.Minute
)

var (
	errSubtype = fault.New("unknown_subtype", "the event's subtype is not one that other systems may use",
		"leave it out, or add it to the setting audit.external_subtypes")
	errEventTime  = fault.New("event_time", "the event's time is before 2000, or over 5 minutes ahead", "check the sender's clock and time zone")
	errIncomplete = fault.New("event_incomplete", "the event lacks an id, or what its type demands",
		"give represented_patient with delegation_role; a support session needs session, approved_by and expires_at, "+
			"a zone needs zone and modality, a recording its meeting, and a voice profile its profile")
	errTooMany = fault.New("too_many_events", "events are being reported too fast", "nothing was stored; send them again in a second").
			With("limit a second", reportedPerSecond)
)

func (s *Routes) addReportRoute(operations huma.API) {
	report := route.For(http.MethodPost, "/v1/audit/events", "report-audit-events",
		"Add events of another system to the audit log; they are on stable storage when this answers", []rings.Code{wire.RoleAdmin, wire.RoleClinician})
	report.MaxBodyBytes = maxReportBytes
	limit := rate.NewLimiter(reportedPerSecond, reportedPerSecond)
	huma.Register(operations, report, func(ctx context.Context, request *struct{ Body wire.ReportedEvents }) (*struct{}, error) {
		if !limit.AllowN(time.Now(), len(request.Body.Events)) {
			return nil, huma.ErrorWithHeaders(route.ProblemOf(http.StatusTooManyRequests, errTooMany), http.Header{"Retry-After": {"1"}})
		}
		events := make([]audit.Event, len(request.Body.Events))
		for i, reported := range request.Body.Events {
			events[i] = s.eventOf(reported, route.Principal(ctx).ID)
			if flaw := s.flawIn(events[i]); flaw != nil {
				return nil, route.ProblemOf(http.StatusUnprocessableEntity, flaw.With("event", int64(i+1)))
			}
		}
		if err := s.Catalog.Record(ctx, events...); err != nil {
			return nil, s.Failure(err)
		}
		return &struct{}{}, nil
	})
}

// eventOf names the emitter, so that a reported event never passes for one of our own.
func (s *Routes) eventOf(r wire.ReportedEvent, emitter rings.ID) audit.Event {
	event := audit.Event{
		Version: audit.Version, ID: r.ID, Time: r.Time.UTC(), Tenant: s.Site.Tenant, Device: r.Device,
		Type: r.Type, Subtype: cmp.Or(r.Subtype, subtypeExternal), Outcome: cmp.Or(r.Outcome, policy.OutcomeAllowed),
		Actor: policy.Actor{Kind: r.ActorKind, ID: r.Actor}, Target: s.Catalog.Ref(rings.Local, r.Target), TargetKind: r.TargetKind,
		Patient: r.Patient, Represented: r.Represented, DelegationRole: r.DelegationRole,
		Payload: audit.Payload{
			Session: r.Payload.Session, ApprovedBy: r.Payload.ApprovedBy, Expires: r.Payload.Expires.UTC(),
			Zone: r.Payload.Zone, Modality: r.Payload.Modality, Meeting: r.Payload.Meeting, Profile: r.Payload.Profile,
			Emitter: emitter, Received: time.Now().UTC(),
		},
	}
	if !r.Payload.ApprovedBy.IsZero() {
		event.Payload.Tenant = s.Site.Tenant
	}
	return event
}

func (s *Routes) flawIn(e audit.Event) *fault.Error {
	var lacking bool
	switch p := e.Payload; e.Type {
	case audit.TypeZoneActivated:
		lacking = p.Zone.IsZero() || p.Modality == ""
	case audit.TypeRecordingStarted, audit.TypeRecordingExpired:
		lacking = p.Meeting.IsZero()
	case audit.TypeVoiceProfileCreated, audit.TypeVoiceProfileDeleted:
		lacking = p.Profile.IsZero()
	}
	switch {
	case !e.Type.Valid():
		return errEventType
	case e.Subtype != subtypeExternal && !slices.Contains(s.Trail.ExternalSubtypes, e.Subtype):
		return errSubtype
	case e.Time.Year() < 2000 || time.Until(e.Time) > mostClockSkew:
		return errEventTime
	case lacking || !e.WellFormed() || e.Actor.ID.IsZero() || e.Target.ID.IsZero() || e.Payload.Expires.Year() > 9999:
		return errIncomplete
	}
	return nil
}

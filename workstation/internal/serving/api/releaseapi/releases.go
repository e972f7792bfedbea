// Package releaseapi is the routes of releases and Ring 2's tables.
package releaseapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/report"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/releases"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/releaserows"
)

const releasesListed = 100

var errNoSummaries = fault.New("summaries_off", "this site publishes nothing without a release file and a second person's approval",
	"send a release file, as 'ringfence release order' does")

// Publishing is what the release routes work with.
type Publishing struct {
	Desk *releases.Desk
	// Summaries allows an order without a release file.
	Summaries    bool
	TableReaders []rings.ID
}

// Routes is what they need.
type Routes struct {
	*route.Kit
	Publishing Publishing
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	order := route.For(http.MethodPost, "/v1/releases", "order-release",
		"Order the release of a file, in TOML or JSON. Without one, publish a summary, unless that is under way or done already", route.Admins)
	order.DefaultStatus, order.MaxBodyBytes, order.RequestBody = http.StatusAccepted, plan.MaxBytes, &huma.RequestBody{}
	huma.Register(operations, order, s.orderRelease)
	order.RequestBody.Required = false // Huma sets it for any raw body
	huma.Register(operations, route.For(http.MethodGet, "/v1/releases", "list-releases",
		"List the latest 100 releases, the newest first", route.Everyone), s.listReleases)
	huma.Register(operations, route.For(http.MethodGet, "/v1/releases/{id}", "get-release",
		"Get one release", route.Everyone), s.getRelease)
	huma.Register(operations, route.For(http.MethodGet, "/v1/releases/{id}/preview", "preview-release",
		"See what a release would publish", route.Auditors), s.previewRelease)
	huma.Register(operations, route.For(http.MethodGet, "/v1/releases/{id}/report", "report-release",
		"Get a release's report as HTML. Only an approver's shows the data as it was before", route.Auditors), s.reportRelease)
	huma.Register(operations, route.For(http.MethodPost, "/v1/releases/{id}/approve", "approve-release",
		"Publish the draft that you previewed, which someone else ordered", route.Auditors), s.approveRelease)
	huma.Register(operations, route.For(http.MethodPost, "/v1/releases/{id}/reject", "reject-release",
		"Reject a release that is not yet approved", route.Auditors), s.rejectRelease)
	s.addTableRoutes(operations)
	s.addBuildingRoutes(operations)
}

type releaseFile struct {
	RawBody []byte `contentType:"application/toml"`
}

func (s *Routes) orderRelease(ctx context.Context, request *releaseFile) (*route.Reply[wire.Release], error) {
	event := s.Site.Event(audit.TypeAction, "release_order", route.Actor(ctx), s.Catalog.Ref(rings.Public, rings.NewID()))
	var release releaserows.Release
	var err error
	switch {
	case !slices.Contains([]string{"", "{}", "null"}, string(bytes.TrimSpace(request.RawBody))):
		var file []byte
		if file, err = plan.Canonical(request.RawBody); err != nil {
			return nil, route.ProblemOf(http.StatusUnprocessableEntity, err)
		}
		release, err = s.Catalog.Releases.OrderPlan(ctx, event, file)
	case s.Publishing.Summaries:
		release, err = s.Catalog.Releases.Order(ctx, event)
	default:
		err = s.Publishing.Desk.Refuse(ctx, event, errNoSummaries)
	}
	if err != nil {
		return nil, s.releaseFailure(err)
	}
	s.Publishing.Desk.Work.Ring()
	return &route.Reply[wire.Release]{Body: releaseFor(route.Principal(ctx), release)}, nil
}

func (s *Routes) listReleases(ctx context.Context, _ *struct{}) (*route.Reply[[]wire.Release], error) {
	rows, err := s.Catalog.Releases.List(ctx, "", releasesListed)
	if err != nil {
		return nil, s.Failure(err)
	}
	listed := make([]wire.Release, len(rows))
	for i, row := range rows {
		listed[i] = releaseFor(route.Principal(ctx), row)
	}
	return &route.Reply[[]wire.Release]{Body: listed}, nil
}

func (s *Routes) getRelease(ctx context.Context, request *route.Object) (*route.Reply[wire.Release], error) {
	release, err := s.Catalog.Releases.Get(ctx, request.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	return &route.Reply[wire.Release]{Body: releaseFor(route.Principal(ctx), release)}, nil
}

func (s *Routes) draft(ctx context.Context, id rings.ID) (draft wire.Draft, err error) {
	release, err := s.Catalog.Releases.Get(ctx, id)
	if err == nil {
		draft, err = s.Publishing.Desk.Draft(ctx, route.Actor(ctx), release)
	}
	if err != nil {
		return draft, s.releaseFailure(err)
	}
	return draft, nil
}

func (s *Routes) previewRelease(ctx context.Context, request *route.Object) (*route.Reply[wire.Preview], error) {
	draft, err := s.draft(ctx, request.ID)
	return &route.Reply[wire.Preview]{Body: draft.Preview}, err
}

type reportPage struct {
	ContentType string `header:"Content-Type"`
	Policy      string `header:"Content-Security-Policy"`
	Body        []byte
}

func (s *Routes) reportRelease(ctx context.Context, request *route.Object) (*reportPage, error) {
	draft, err := s.draft(ctx, request.ID)
	page := &reportPage{"text/html; charset=utf-8", report.ServedPolicy, draft.Report}
	if draft.Review != nil {
		page.Body = draft.Review
	}
	return page, err
}

type releaseApproval struct {
	ID   rings.ID `path:"id"`
	Body wire.Approval
}

func (s *Routes) approveRelease(ctx context.Context, request *releaseApproval) (*route.Reply[wire.Release], error) {
	return s.decideRelease(ctx, request.ID, func(release releaserows.Release) error {
		return s.Publishing.Desk.Approve(ctx, route.Actor(ctx), release, request.Body.Digest)
	})
}

func (s *Routes) rejectRelease(ctx context.Context, request *route.Object) (*route.Reply[wire.Release], error) {
	return s.decideRelease(ctx, request.ID, func(release releaserows.Release) error {
		return s.Publishing.Desk.Reject(ctx, route.Actor(ctx), release)
	})
}

func (s *Routes) decideRelease(ctx context.Context, id rings.ID, decide func(releaserows.Release) error) (*route.Reply[wire.Release], error) {
	release, err := s.Catalog.Releases.Get(ctx, id)
	if err == nil {
		err = decide(release)
	}
	if err != nil {
		return nil, s.releaseFailure(err)
	}
	return s.getRelease(ctx, &route.Object{ID: id})
}

func (s *Routes) releaseFailure(err error) *route.Problem {
	for known, status := range map[error]int{
		releases.ErrOwnRelease: http.StatusForbidden, errNoSummaries: http.StatusForbidden, errNotReader: http.StatusForbidden,
		releaserows.ErrNotAwaiting: http.StatusConflict, releases.ErrNoDraft: http.StatusConflict, releases.ErrCloud: http.StatusServiceUnavailable,
		releases.ErrNotPublished: http.StatusConflict,
		featuretable.ErrLayout:   http.StatusServiceUnavailable,
	} {
		if errors.Is(err, known) {
			return route.ProblemOf(status, known)
		}
	}
	return s.Failure(err)
}

func releaseFor(reader access.Principal, row releaserows.Release) wire.Release {
	release := wire.Release{ID: row.ID, State: row.State, Key: row.Result.Key, SameAs: row.Result.SameAs}
	isStaff := reader.Role != wire.RoleResearcher
	switch {
	case row.State == releaserows.StatePending:
		release.Stage = row.Stage
	case row.State == releaserows.StateRefused && (isStaff || row.Result.Why == ""):
		release.Reason = new(releases.Explain(row.Result))
	case row.State == releaserows.StateRefused:
		// The sentence may count the people of a small cohort.
		release.Reason = &wire.Reason{Code: "refused", Why: "it was not published", Next: "ask the clinic"}
	case len(row.Plan) == 0:
		release.Table = &row.Result.Table
	}
	if isStaff || row.State == releaserows.StatePublished {
		var named struct{ Title, Kind string }
		_ = json.Unmarshal(row.Plan, &named) // a summary has no file
		release.Title, release.Kind, release.Digest = named.Title, named.Kind, row.Digest
	}
	// That a small group exists is itself something that the release withholds.
	if isStaff {
		release.Source, release.Withheld, release.OrderedBy, release.ApprovedBy = row.Source, row.Result.Withheld, row.Actor.ID, row.Approver
	}
	return release
}

package captureapi

import (
	"context"
	"net/http"
	"reflect"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const jsonLines = "application/jsonl"

func (s *Routes) addLeaseRoute(operations huma.API) {
	lease := route.For(http.MethodPost, "/v1/studies/{id}/lease", "hold-lease", "Hold a lease on a study, and hear at once if it is revoked", route.OrPatient(route.Custodians))
	lease.Description = "The request's body stays open. Its line `" + wire.LeaseRenew + "` asks for more time, and `" + wire.LeaseRelease + "` gives the lease up."
	lease.Responses = map[string]*huma.Response{"200": {
		Description: "A line at once, one for each renewal, and one at a revocation.",
		Content:     map[string]*huma.MediaType{jsonLines: {Schema: operations.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[wire.Lease](), true, "")}},
	}}
	huma.Register(operations, lease, s.holdLease)
}

func (s *Routes) holdLease(ctx context.Context, in *route.Object) (*huma.StreamResponse, error) {
	if err := s.SeeStudy(ctx, in.ID); err != nil {
		return nil, s.Failure(err)
	}
	covered, err := s.readable(ctx, in.ID)
	if err != nil {
		return nil, s.Failure(err)
	}
	ctx = context.WithoutCancel(ctx) // the lease may outlast its stream
	lease, err := s.Leases.Grant(route.Principal(ctx).Account, func(until time.Time) bool { return s.lasts(ctx, in.ID, covered, until) })
	if err != nil {
		return nil, s.Failure(err)
	}
	return &huma.StreamResponse{Body: func(response huma.Context) {
		r, w := humago.Unwrap(response)
		w.Header().Set("Content-Type", jsonLines)
		lease.Serve(w, r.Body, covered)
	}}, nil
}

// readable lists the captures of a study that anyone who may see it can fetch.
func (s *Routes) readable(ctx context.Context, study rings.ID) (ids []rings.ID, err error) {
	captures, err := s.Catalog.StandingsIn(ctx, study)
	for _, capture := range captures {
		if route.Withheld(capture) == nil {
			ids = append(ids, capture.ID)
		}
	}
	return ids, err
}

// lasts reports whether the caller could fetch each of these captures until then. What cannot be found out counts as no.
func (s *Routes) lasts(ctx context.Context, study rings.ID, covered []rings.ID, until time.Time) bool {
	subject, err := s.SubjectOfStudy(ctx, study)
	if err != nil || !s.Access.Lasts(ctx, route.Principal(ctx), subject, until) {
		return false
	}
	if _, err := s.Library.Patients.Patient(ctx, subject.Patient); err != nil {
		return false
	}
	ids, err := s.readable(ctx, study)
	present := make(map[rings.ID]bool, len(ids))
	for _, id := range ids {
		present[id] = true
	}
	return err == nil && !slices.ContainsFunc(covered, func(id rings.ID) bool { return !present[id] }) && s.See(ctx, subject) == nil
}

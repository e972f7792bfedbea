package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/gate"
)

const releasesListed = 100

func (s *Server) addReleaseRoutes(operations huma.API) {
	order := route(http.MethodPost, "/v1/releases", "order-release",
		"Publish from Ring 2 as it stands, unless that is under way or done already", admins)
	order.DefaultStatus = http.StatusAccepted
	huma.Register(operations, order, s.orderRelease)
	huma.Register(operations, route(http.MethodGet, "/v1/releases", "list-releases",
		"List the latest 100 releases, the newest first", everyone), s.listReleases)
	huma.Register(operations, route(http.MethodGet, "/v1/releases/{id}", "get-release",
		"Get one release", everyone), s.getRelease)
}

func (s *Server) orderRelease(ctx context.Context, _ *struct{}) (*reply[wire.Release], error) {
	event := s.Site.Event(audit.TypeAction, "release_order", caller(ctx).actor(), s.Catalog.Ref(rings.Public, rings.NewID()))
	release, err := s.Catalog.OrderRelease(ctx, event)
	if err != nil {
		return nil, s.failure(err)
	}
	s.Pending.Ring()
	return &reply[wire.Release]{releaseFor(caller(ctx), release)}, nil
}

func (s *Server) listReleases(ctx context.Context, _ *struct{}) (*reply[[]wire.Release], error) {
	rows, err := s.Catalog.Releases(ctx, "", releasesListed)
	if err != nil {
		return nil, s.failure(err)
	}
	releases := make([]wire.Release, len(rows))
	for i, row := range rows {
		releases[i] = releaseFor(caller(ctx), row)
	}
	return &reply[[]wire.Release]{releases}, nil
}

func (s *Server) getRelease(ctx context.Context, request *object) (*reply[wire.Release], error) {
	release, err := s.Catalog.Release(ctx, request.ID)
	if err != nil {
		return nil, s.failure(err)
	}
	return &reply[wire.Release]{releaseFor(caller(ctx), release)}, nil
}

func releaseFor(reader Account, row catalog.Release) wire.Release {
	release := wire.Release{ID: row.ID, State: row.State}
	switch row.State {
	case catalog.StatePublished:
		release.Table = &row.Result.Table
	case catalog.StateRefused:
		release.Reason = new(gate.Explain(row.Result.Reason))
	}
	// That a small group exists is itself something that the release withholds.
	if reader.Role != wire.RoleResearcher {
		release.Source, release.Withheld = row.Source, row.Result.Withheld
	}
	return release
}

// Publishing is what the release routes work with.
type Publishing struct{}

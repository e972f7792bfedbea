package releaseapi

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/report"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// addBuildingRoutes adds those that come before an order, and after publication.
func (s *Routes) addBuildingRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/release-options", "get-release-options",
		"Learn where the public catalog is, and whether you may read the feature tables", route.Everyone), s.releaseOptions)
	huma.Register(operations, route.For(http.MethodGet, "/v1/release-columns/{name}", "list-release-columns",
		"List the columns of a feature table that a release may use, and count its people", route.Admins), s.releaseColumns)
	trial := route.For(http.MethodPost, "/v1/release-trials", "try-release",
		"See what a release file would publish, or why it would be refused, without ordering it", route.Admins)
	trial.MaxBodyBytes = plan.MaxBytes
	huma.Register(operations, trial, s.tryRelease)
	huma.Register(operations, route.For(http.MethodGet, "/v1/releases/{id}/published", "show-published-release",
		"Get the first rows of a published release", route.Everyone), s.showPublished)
	huma.Register(operations, route.For(http.MethodGet, "/v1/releases/{id}/published/report", "report-published-release",
		"Get the public report of a published release, as HTML", route.Everyone), s.reportPublished)
}

func (s *Routes) releaseOptions(ctx context.Context, _ *struct{}) (*route.Reply[wire.ReleaseOptions], error) {
	role := route.Principal(ctx).Role
	return &route.Reply[wire.ReleaseOptions]{Body: wire.ReleaseOptions{
		CatalogURL:  s.Publishing.Desk.CatalogURL(ctx),
		ReadsTables: (role == wire.RoleAdmin || role == wire.RoleResearcher) && slices.Contains(s.Publishing.TableReaders, route.Actor(ctx).ID),
	}}, nil
}

type releasableTable struct {
	Name string `path:"name" enum:"studies,subjects,series,findings"`
}

func (s *Routes) releaseColumns(ctx context.Context, request *releasableTable) (*route.Reply[wire.ReleaseColumns], error) {
	all, err := s.Publishing.Desk.Table(ctx, route.Actor(ctx), request.Name)
	if err != nil {
		return nil, s.releaseFailure(err)
	}
	subjects, provisional := all.Column(featuretable.SubjectColumn), all.Column(featuretable.ProvisionalColumn)
	rows := slices.DeleteFunc(table.Count(all.Len()), func(row int32) bool { return provisional.Cell(int(row)) != "false" })
	peopleWith := func(c *table.Column) (people int) {
		seen := make([]bool, len(subjects.Values))
		for _, row := range rows {
			if person := subjects.Codes[row]; c.Cell(int(row)) != "" && !seen[person] {
				seen[person], people = true, people+1
			}
		}
		return people
	}
	listed := wire.ReleaseColumns{Rows: len(rows), People: peopleWith(subjects)}
	kinds := map[table.Kind]string{table.Text: plan.Category, table.Number: plan.Number, table.Date: plan.Date}
	for _, c := range all.Columns {
		if !slices.Contains(featuretable.IDColumns, c.Name) {
			kind := cmp.Or(plan.Column{Name: c.Name}.SafeHarborType(), kinds[c.Kind])
			listed.Columns = append(listed.Columns, wire.ReleaseColumn{Name: c.Name, Type: kind, People: peopleWith(c)})
		}
	}
	return &route.Reply[wire.ReleaseColumns]{Body: listed}, nil
}

func (s *Routes) tryRelease(ctx context.Context, request *releaseFile) (*route.Reply[wire.Trial], error) {
	file, err := plan.Canonical(request.RawBody)
	if err != nil {
		return nil, route.ProblemOf(http.StatusUnprocessableEntity, err)
	}
	trial, err := s.Publishing.Desk.Try(ctx, route.Actor(ctx), file)
	if err != nil {
		return nil, s.releaseFailure(err)
	}
	return &route.Reply[wire.Trial]{Body: trial}, nil
}

func (s *Routes) published(ctx context.Context, request *route.Object) (shown wire.Draft, err error) {
	release, err := s.Catalog.Releases.Get(ctx, request.ID)
	if err == nil {
		shown, err = s.Publishing.Desk.Published(ctx, release)
	}
	if err != nil {
		return shown, s.releaseFailure(err)
	}
	return shown, nil
}

func (s *Routes) showPublished(ctx context.Context, request *route.Object) (*route.Reply[wire.Preview], error) {
	shown, err := s.published(ctx, request)
	return &route.Reply[wire.Preview]{Body: shown.Preview}, err
}

func (s *Routes) reportPublished(ctx context.Context, request *route.Object) (*reportPage, error) {
	shown, err := s.published(ctx, request)
	return &reportPage{"text/html; charset=utf-8", report.ServedPolicy, shown.Report}, err
}

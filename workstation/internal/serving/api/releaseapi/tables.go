package releaseapi

import (
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

var errNotReader = fault.New("not_a_table_reader", "the account is not approved to read Ring 2",
	"add its id to releases.table_readers in the workstation's settings")

func (s *Routes) addTableRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/tables/{name}", "read-table",
		"Read a feature table of Ring 2, with an account in releases.table_readers", []rings.Code{wire.RoleAdmin, wire.RoleResearcher}), s.readTable)
}

type tableRequest struct {
	Name   string `path:"name" enum:"studies,subjects"`
	Format string `query:"format" enum:"parquet,csv" default:"parquet"`
}

type tableFile struct {
	ContentType string `header:"Content-Type"`
	Body        []byte
}

func (s *Routes) readTable(ctx context.Context, request *tableRequest) (*tableFile, error) {
	desk, actor := s.Publishing.Desk, route.Actor(ctx)
	if !slices.Contains(s.Publishing.TableReaders, actor.ID) {
		return nil, s.releaseFailure(desk.Refuse(ctx, s.Site.Event(audit.TypeView, "table_read", actor, rings.Ref{}), errNotReader))
	}
	rows, err := desk.Table(ctx, actor, request.Name)
	if err != nil {
		return nil, s.releaseFailure(err)
	}
	if request.Format != "csv" {
		file, err := rows.Parquet()
		if err != nil {
			return nil, s.Failure(err)
		}
		return &tableFile{bundle.MediaTypes[bundle.Parquet], file}, nil
	}
	return &tableFile{"text/csv; charset=utf-8", rows.CSV()}, nil
}

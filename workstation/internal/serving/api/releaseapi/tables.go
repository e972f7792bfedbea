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
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/dataset", "read-dataset",
		"Read a row for each series of Ring 2, with embeddings, maps and cleared images, with an account in releases.table_readers", []rings.Code{wire.RoleAdmin, wire.RoleResearcher}),
		[]string{tarType}, s.readDataset)
}

const tarType = "application/x-tar"

type datasetRequest struct {
	Purpose  rings.Code `query:"purpose" enum:"research,training" required:"true" doc:"For training, only people who have granted ai_training are in it."`
	Modality string     `query:"modality" maxLength:"16" doc:"Only the rows with this modality."`
}

func (s *Routes) readDataset(ctx context.Context, request *datasetRequest) (route.Download, error) {
	if err := s.admitReader(ctx, "dataset_read"); err != nil {
		return route.Download{}, err
	}
	pull, err := s.Publishing.Desk.Dataset(ctx, route.Actor(ctx), request.Purpose, request.Modality)
	if err != nil {
		return route.Download{}, s.releaseFailure(err)
	}
	return route.Download{ContentType: tarType, Name: "series.tar", Write: pull.Write}, nil
}

func (s *Routes) admitReader(ctx context.Context, subtype rings.Code) error {
	if actor := route.Actor(ctx); !slices.Contains(s.Publishing.TableReaders, actor.ID) {
		return s.releaseFailure(s.Publishing.Desk.Refuse(ctx, s.Site.Event(audit.TypeView, subtype, actor, rings.Ref{}), errNotReader))
	}
	return nil
}

type tableRequest struct {
	Name   string `path:"name" enum:"studies,subjects,series,findings"`
	Format string `query:"format" enum:"parquet,csv" default:"parquet"`
}

type tableFile struct {
	ContentType string `header:"Content-Type"`
	Body        []byte
}

func (s *Routes) readTable(ctx context.Context, request *tableRequest) (*tableFile, error) {
	if err := s.admitReader(ctx, "table_read"); err != nil {
		return nil, err
	}
	rows, err := s.Publishing.Desk.Table(ctx, route.Actor(ctx), request.Name)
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

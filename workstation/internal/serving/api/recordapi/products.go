package recordapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/imports"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/privacyapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const (
	maxProductBytes = 2 << 20
	mostTerms       = 20
)

// OfVocabulary is a request that names one.
type OfVocabulary struct {
	Kind rings.Code `path:"kind" enum:"body_site,diagnosis,medication"`
}

type termSearch struct {
	OfVocabulary
	Body wire.TermQuery
}

type vocabularyImport struct {
	OfVocabulary
	privacyapi.ImportRequest
	System string `query:"system" maxLength:"200" doc:"Of the rows that name none, such as SNOMED CT or ICD-10."`
}

func (s *Routes) addProductRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/products", "list-products", "List the products, with their settings", route.Staff),
		func(ctx context.Context, _ *route.Nothing) ([]wire.Product, error) { return s.book().Products.All(ctx) })
	route.Answer(s.Kit, operations, route.Taking(maxProductBytes, route.For(http.MethodPost, "/v1/products", "add-product", "Add a product; it can be used at once", route.Admins)),
		func(ctx context.Context, in *route.Posted[wire.ProductSettings]) (wire.Product, error) {
			return s.book().Products.Save(ctx, route.Actor(ctx), rings.ID{}, wire.ProductChange{ProductSettings: in.Body})
		})
	route.Answer(s.Kit, operations, route.Taking(maxProductBytes, route.For(http.MethodPut, "/v1/products/{id}", "change-product", "Replace a product's settings and mappings", route.Admins)),
		func(ctx context.Context, in *route.PostedTo[wire.ProductChange]) (wire.Product, error) {
			if _, err := s.book().Products.Product(ctx, in.ID); err != nil {
				return wire.Product{}, err
			}
			return s.book().Products.Save(ctx, route.Actor(ctx), in.ID, in.Body)
		})

	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/vocabularies", "list-vocabularies", "Count the terms that have been imported", route.Staff),
		func(ctx context.Context, _ *route.Nothing) ([]wire.Vocabulary, error) {
			return s.book().Products.Vocabularies(ctx)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/vocabularies/{kind}/search", "find-terms", "Find up to 20 terms by their code or parts of their words", route.Staff),
		func(ctx context.Context, in *termSearch) ([]wire.VocabularyTerm, error) {
			return s.Catalog.Records.FindTerms(ctx, in.Kind, in.Body.Text, mostTerms)
		})
	route.Answer(s.Kit, operations, route.Taking(imports.MaxBytes, route.For(http.MethodPost, "/v1/imports/vocabularies/{kind}", "import-vocabulary",
		"Import terms from CSV or .xlsx; if a row is wrong, nothing is stored", route.Admins)), func(ctx context.Context, in *vocabularyImport) (wire.ImportReport, error) {
		return imports.Importer{Book: s.Privacy.Consent}.Vocabulary(ctx, route.Actor(ctx), in.Kind, in.System, in.RawBody, in.Options())
	})
}

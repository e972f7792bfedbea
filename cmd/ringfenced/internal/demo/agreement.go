package demo

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// agree registers a sample agreement for Ring 2, so that the demo's records pass the gate that a site's do.
func agree(ctx context.Context, admin *apiclient.Client) error {
	places, err := apiclient.JSON[[]wire.Destination](ctx, admin, http.MethodGet, "/v1/destinations")
	if err != nil || len(places[0].Agreements) > 0 && (places[0].Lacks == nil || places[0].Lacks.Code != policy.ReasonNoBAA) {
		return err
	}
	_, err = admin.Do(ctx, http.MethodPost, "/v1/destinations/"+string(places[0].Name)+"/agreements", wire.AgreementTerms{
		Recipient: "The demo's own cloud", Reference: "a sample, which no one has signed", Region: cmp.Or(places[0].Region, "local"),
		Scopes: []rings.Code{policy.ScopeRing2}, From: time.Now().AddDate(0, 0, -1), Until: time.Now().AddDate(10, 0, 0),
	})
	return err
}

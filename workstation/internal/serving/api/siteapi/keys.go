package siteapi

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/rotation"
)

var errKeyName = fault.New("no_such_key", "there is no root key of that name", "name ring1, ring2 or audit")

// Keys is what the key routes work with.
type Keys struct{ Rotator *rotation.Rotator }

func (s *Routes) addKeyRoutes(operations huma.API) {
	huma.Register(operations, route.For(http.MethodGet, "/v1/keys", "list-keys",
		"Say where each root key is kept, its generation, and how much waits to be rewrapped", route.Auditors), s.listKeys)
	huma.Register(operations, route.For(http.MethodPost, "/v1/keys/{name}/rotate", "rotate-key",
		"Give a root key a new generation; rewrapping follows in the background", route.Admins), s.rotateKey)
}

func (s *Routes) listKeys(ctx context.Context, _ *struct{}) (*route.Reply[[]wire.RootKey], error) {
	keys := make([]wire.RootKey, len(wire.KeyNames))
	for i, name := range wire.KeyNames {
		var err error
		if keys[i], err = s.Keys.Rotator.Status(ctx, name); err != nil {
			return nil, s.keyFailure(err)
		}
	}
	return &route.Reply[[]wire.RootKey]{Body: keys}, nil
}

type keyRequest struct {
	Name rings.Code `path:"name" doc:"ring1, ring2 or audit."`
}

func (s *Routes) rotateKey(ctx context.Context, request *keyRequest) (*route.Reply[wire.RootKey], error) {
	if !slices.Contains(wire.KeyNames, request.Name) {
		return nil, route.ProblemOf(http.StatusNotFound, errKeyName)
	}
	if err := s.Keys.Rotator.Rotate(ctx, route.Actor(ctx), request.Name); err != nil {
		return nil, s.keyFailure(err)
	}
	key, err := s.Keys.Rotator.Status(ctx, request.Name)
	if err != nil {
		return nil, s.keyFailure(err)
	}
	return &route.Reply[wire.RootKey]{Body: key}, nil
}

// keyFailure passes on the errors of keyrings, each of which names a next step for the admin.
func (s *Routes) keyFailure(err error) *route.Problem {
	switch {
	case errors.Is(err, keyring.ErrUnavailable):
		return route.ProblemOf(http.StatusServiceUnavailable, err)
	case fault.HintOf(err) != "":
		return route.ProblemOf(http.StatusConflict, err)
	}
	return s.Failure(err)
}

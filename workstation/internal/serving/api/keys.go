package api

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
	"github.com/ringfence/ringfence/workstation/internal/storing/rotation"
)

var errKeyName = fault.New("no_such_key", "there is no root key of that name", "name ring1, ring2 or audit")

// Keys is what the key routes work with.
type Keys struct{ Rotator *rotation.Rotator }

func (s *Server) addKeyRoutes(operations huma.API) {
	huma.Register(operations, route(http.MethodGet, "/v1/keys", "list-keys",
		"Say where each root key is kept, its generation, and how much waits to be rewrapped", auditors), s.listKeys)
	huma.Register(operations, route(http.MethodPost, "/v1/keys/{name}/rotate", "rotate-key",
		"Give a root key a new generation; rewrapping follows in the background", admins), s.rotateKey)
}

func (s *Server) listKeys(ctx context.Context, _ *struct{}) (*reply[[]wire.RootKey], error) {
	keys := make([]wire.RootKey, len(wire.KeyNames))
	for i, name := range wire.KeyNames {
		var err error
		if keys[i], err = s.Keys.Rotator.Status(ctx, name); err != nil {
			return nil, s.keyFailure(err)
		}
	}
	return &reply[[]wire.RootKey]{keys}, nil
}

type keyRequest struct {
	Name rings.Code `path:"name" doc:"ring1, ring2 or audit."`
}

func (s *Server) rotateKey(ctx context.Context, request *keyRequest) (*reply[wire.RootKey], error) {
	if !slices.Contains(wire.KeyNames, request.Name) {
		return nil, problemOf(http.StatusNotFound, errKeyName)
	}
	if err := s.Keys.Rotator.Rotate(ctx, caller(ctx).actor(), request.Name); err != nil {
		return nil, s.keyFailure(err)
	}
	key, err := s.Keys.Rotator.Status(ctx, request.Name)
	if err != nil {
		return nil, s.keyFailure(err)
	}
	return &reply[wire.RootKey]{key}, nil
}

// keyFailure passes on the errors of keyrings, each of which names a next step for the admin.
func (s *Server) keyFailure(err error) *problem {
	switch {
	case errors.Is(err, keyring.ErrUnavailable):
		return problemOf(http.StatusServiceUnavailable, err)
	case fault.HintOf(err) != "":
		return problemOf(http.StatusConflict, err)
	}
	return s.failure(err)
}

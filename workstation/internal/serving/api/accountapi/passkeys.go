package accountapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// UnlockByPasskey answers while the session is locked.
const UnlockByPasskey = "/v1/session/unlock/passkey" //nolint:gosec // A path.

func (s *Routes) addPasskeyRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.ForAnyone(http.MethodPost, "/v1/passkey-challenges", "ask-for-passkey", "Get a challenge, to sign in or unlock with a passkey"),
		func(_ context.Context, in *Asker) (wire.PasskeyChallenge, error) {
			return s.Access.AskForPasskey(in.host)
		})
	huma.Register(operations, route.ForAnyone(http.MethodPost, "/v1/sessions/passkey", "sign-in-by-passkey", "Sign in with a passkey"),
		func(ctx context.Context, in *asking[wire.PasskeyAnswer]) (*sessionReply, error) {
			session, err := s.Access.SignInByPasskey(s.Access.From(ctx, in.device), in.Body)
			return s.welcome(in.Asker, session, err)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, UnlockByPasskey, "unlock-by-passkey", "Open an idle session again with a passkey", route.Workers),
		func(ctx context.Context, in *route.Posted[wire.PasskeyAnswer]) error {
			return s.Access.UnlockByPasskey(ctx, route.Principal(ctx), in.Body)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/session/passkeys", "list-passkeys", "List one's own passkeys", route.Workers),
		func(ctx context.Context, _ *route.Nothing) ([]wire.Passkey, error) {
			return s.Access.Passkeys(route.Principal(ctx)), nil
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/session/passkeys/challenge", "begin-passkey", "Give the password again, and get a challenge for a new passkey", route.Workers),
		func(ctx context.Context, in *asking[wire.Unlock]) (wire.PasskeyChallenge, error) {
			return s.Access.BeginAddingPasskey(ctx, route.Principal(ctx), in.host, in.Body.Password)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/session/passkeys", "add-passkey", "Add a passkey", route.Workers),
		func(ctx context.Context, in *route.Posted[wire.PasskeyAnswer]) error {
			return s.Access.AddPasskey(ctx, route.Principal(ctx), in.Body)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/session/passkeys/{id}", "remove-passkey", "Remove one of one's own passkeys", route.Workers),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.RemovePasskey(ctx, route.Principal(ctx), in.ID)
		})
}

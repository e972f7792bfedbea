package vault

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"time"
	"unicode"

	"github.com/hashicorp/vault/api"

	"github.com/ringfence/ringfence/rings/keyring"
)

const (
	callTimeout = 10 * time.Second
	// signInEvery keeps a policy that denies us from making a token for each request.
	signInEvery = 2 * time.Second
	// Five failed sign-ins within 15 minutes lock a role out.
	refusedPause   = 16 * time.Minute
	renewalPause   = 5 * time.Second
	withoutAnyLife = time.Hour
)

// A session keeps a client signed in.
type session struct {
	cfg             keyring.VaultConfig
	http            *http.Client
	client, visitor *api.Client // with the token, and without

	turn          chan struct{} // guards the rest; unlike a mutex, waiting for it can end
	signedIn, due time.Time     // due is the next renewal
	life          time.Duration // of an AppRole token when it was new
	refused       string        // the secret id
	refusedAt     time.Time
}

func newSession(cfg keyring.VaultConfig) (s *session, err error) {
	if err := check(cfg); err != nil {
		return nil, err
	}
	s = &session{cfg: cfg, turn: make(chan struct{}, 1)}
	if s.http, err = newHTTPClient(cfg.CAFile); err != nil {
		return nil, err
	}
	if s.client, err = newClient(cfg, s.http); err != nil {
		return nil, err
	}
	s.visitor, err = newClient(cfg, s.http)
	return s, err
}

// call reads path if request is nil, and writes to it otherwise.
func (s *session) call(caller context.Context, path string, request map[string]any) (reply *api.Secret, err error) {
	ctx, cancel := context.WithTimeout(caller, callTimeout)
	defer cancel()
	token := s.client.Token()
	if err = errDenied; token != "" {
		reply, err = send(ctx, s.client, path, request)
	}
	if errors.Is(err, errDenied) {
		if err = s.replace(ctx, token); err == nil {
			reply, err = send(ctx, s.client, path, request)
		}
	}
	if err != nil && caller.Err() != nil {
		return nil, caller.Err()
	}
	return reply, err
}

func send(ctx context.Context, client *api.Client, path string, request map[string]any) (reply *api.Secret, err error) {
	if request == nil {
		reply, err = client.Logical().ReadWithContext(ctx, path)
	} else {
		reply, err = client.Logical().WriteWithContext(ctx, path, request)
	}
	if err != nil {
		return nil, explain(err)
	}
	return cmp.Or(reply, &api.Secret{}), nil
}

func (s *session) inTurn(ctx context.Context, step func() error) error {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
		return step()
	case <-ctx.Done():
		return errAway
	}
}

// replace signs in, unless another caller has replaced the token since it failed.
func (s *session) replace(ctx context.Context, failed string) error {
	return s.inTurn(ctx, func() error {
		switch {
		case s.client.Token() != failed:
			return nil
		case time.Since(s.signedIn) < signInEvery:
			return errDenied
		}
		return s.signIn(ctx)
	})
}

func (s *session) signIn(ctx context.Context) error {
	secret, err := readSecret(cmp.Or(s.cfg.TokenFile, s.cfg.SecretIDFile))
	if err != nil {
		return err
	}
	if s.cfg.TokenFile != "" {
		s.client.SetToken(secret)
		s.due = time.Now() // the first renewal tells how long it lasts
		return nil
	}
	if secret == s.refused && time.Since(s.refusedAt) < refusedPause {
		return errLogin
	}
	reply, err := s.visitor.Logical().WriteWithContext(ctx, "auth/"+cmp.Or(s.cfg.AppRoleMount, "approle")+"/login",
		map[string]any{"role_id": s.cfg.RoleID, "secret_id": secret})
	refusal, answered := errors.AsType[*api.ResponseError](err)
	switch {
	case answered && refusal.StatusCode == http.StatusBadRequest:
		s.refused, s.refusedAt = secret, time.Now()
		return errLogin
	case answered && refusal.StatusCode == http.StatusForbidden:
		return errLogin // locked out, or AppRole is not enabled yet
	case err != nil:
		return explain(err)
	case reply == nil || reply.Auth == nil:
		return errReply
	}
	s.client.SetToken(reply.Auth.ClientToken)
	s.signedIn, s.life = time.Now(), lifeOf(reply)
	s.due = s.signedIn.Add(s.life / 2)
	return nil
}

// renew extends the token at half its life. An AppRole token that nears its
// limit, or cannot be extended, is replaced. A failure shows in the next call.
func (s *session) renew(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	_ = s.inTurn(ctx, func() error {
		if s.client.Token() == "" || time.Now().Before(s.due) {
			return nil
		}
		reply, err := send(ctx, s.client, "auth/token/renew-self", map[string]any{})
		s.due = time.Now().Add(renewalPause)
		switch {
		case err == nil && reply.Auth != nil && lifeOf(reply) >= s.life:
			s.due = time.Now().Add(lifeOf(reply) / 2)
		case s.cfg.RoleID != "":
			return s.signIn(ctx)
		case errors.Is(err, errReply):
			s.due = time.Now().Add(time.Minute) // most likely a token that is not renewable
		}
		return err
	})
}

func lifeOf(reply *api.Secret) time.Duration {
	return cmp.Or(time.Duration(reply.Auth.LeaseDuration)*time.Second, withoutAnyLife)
}

// readSecret does not repeat the path: it is easy to paste the secret in its place.
func readSecret(path string) (string, error) {
	data, err := os.ReadFile(path)
	secret := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if err != nil || secret == "" || strings.ContainsFunc(secret, unicode.IsControl) {
		return "", errSecretFile
	}
	return secret, nil
}

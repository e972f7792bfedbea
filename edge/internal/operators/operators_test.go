package operators

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/edge/internal/uplink"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	answering = iota
	away
	disabling
	revoking
)

type fixture struct {
	*Roster
	t           *testing.T
	box         *Box
	workstation atomic.Int32
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, box: NewBox(t)}
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var answer any = wire.Operator{Ticket: wire.Ticket{Session: rings.NewID(), Account: rings.NewID()}, Seconds: 8 * 3600}
		switch mood := f.workstation.Load(); {
		case mood == away:
			w.WriteHeader(http.StatusServiceUnavailable)
		case mood == revoking:
			w.WriteHeader(http.StatusForbidden)
			answer = wire.Rejection{Code: wire.CodeRevoked}
		case r.URL.Path == wire.StandingPath:
			var tickets []wire.Ticket
			Must(0, json.NewDecoder(r.Body).Decode(&tickets))
			answer = wire.Standing{Valid: slices.Repeat([]bool{mood == answering}, len(tickets))}
		}
		Must(0, json.NewEncoder(w).Encode(answer))
	}))
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	client := Must(uplink.NewClient(server.URL, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1", MinVersion: tls.VersionTLS13}, 0))
	t.Cleanup(client.Close)
	f.Roster = &Roster{Client: client, Journal: f.box.Journal, Log: safelog.Discard(), OfflineLimit: 4 * time.Hour, Idle: time.Hour}
	return f
}

func (f *fixture) signIn() string {
	f.workstation.Store(answering)
	return Must(f.SignIn(f.t.Context(), wire.SignIn{Password: "right"}))
}

// pass lets so many half hours go by, each with a heartbeat and a look at the desk, and checks how the last look ends.
func (f *fixture) pass(halfHours int, mood int32, token string, inBackground bool, want error) {
	f.t.Helper()
	f.workstation.Store(mood)
	var err error
	for range halfHours {
		f.ahead += 30 * time.Minute
		f.confirm(f.t.Context())
		_, err = f.Admit(token, inBackground)
	}
	if !errors.Is(err, want) {
		f.t.Errorf("got %v, want %v", err, want)
	}
}

func TestASignInEndsWhenTheWorkstationSaysSoOrHasBeenSilentTooLong(t *testing.T) {
	f := newFixture(t)
	token := f.signIn()
	f.pass(15, answering, token, false, nil)
	f.pass(1, answering, token, false, wire.ErrSignInEnded)

	token = f.signIn()
	f.pass(7, away, token, false, nil)
	if _, err := f.SignIn(t.Context(), wire.SignIn{}); !errors.Is(err, ErrAway) {
		t.Errorf("a new sign-in: %v", err)
	}
	f.pass(1, away, token, false, errOffline)
	f.pass(1, answering, token, false, errOffline)

	f.pass(1, disabling, f.signIn(), false, errCutOff)
	f.pass(1, revoking, f.signIn(), false, ErrRevoked)
	f.pass(2, answering, f.signIn(), true, errIdle)
	token = f.signIn()
	f.SignOut(token)
	f.pass(1, answering, token, false, wire.ErrSignInEnded)
	f.pass(1, answering, "guess", false, ErrUnknown)
	want := []string{"desk_sign_out sign_in_ended", "desk_sign_out offline_too_long", "desk_sign_out cut_off", "desk_sign_out device_revoked", "desk_sign_out idle", "desk_sign_out"}
	if got := f.box.Audit(); !slices.Equal(got, want) {
		t.Errorf("audited %q", got)
	}
}

func TestAnIdleDeskLocksWhileTheWorkstationIsAwayAndGivesFiveTries(t *testing.T) {
	f := newFixture(t)
	token := f.signIn()
	f.pass(2, away, token, true, ErrLocked)
	if wrong, right := f.Unlock(token, "wrong"), f.Unlock(token, "right"); !errors.Is(wrong, ErrWrong) || right != nil {
		t.Errorf("wrong: %v; right: %v", wrong, right)
	}
	f.pass(1, away, token, false, nil)
	f.pass(2, away, token, true, ErrLocked)
	for range mostTries {
		_ = f.Unlock(token, "wrong")
	}
	if err := f.Unlock(token, "right"); !errors.Is(err, errIdle) {
		t.Errorf("the sixth try: %v", err)
	}
	token = f.signIn()
	f.pass(2, away, token, true, ErrLocked)
	f.pass(1, answering, token, false, errIdle)
}

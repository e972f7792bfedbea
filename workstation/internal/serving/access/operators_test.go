package access

import (
	"strings"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestATicketHoldsAtItsEdgeOverARestartUntilItsAccountIsCutOff(t *testing.T) {
	f, ctx, edge := newFixture(t, Config{}), t.Context(), rings.NewID()
	id, code := f.person("a.user", wire.RoleClinician)
	_, auditorsCode := f.person("an.auditor", wire.RoleAuditor)
	f.want(errOf(f.SignInAt(ctx, edge, wire.SignIn{Login: "a.user", Password: password})), wire.ErrOperatorSignIn)
	f.want(errOf(f.SignInAt(ctx, edge, wire.SignIn{Login: "an.auditor", Password: password, TOTP: auditorsCode()})), wire.ErrNotOperator)
	rights := func(role rings.Code, disabled bool) {
		Must(0, f.SetRights(ctx, f.admin, id, wire.AccountRights{Role: role, Disabled: disabled}, nil))
	}
	for _, cutOff := range []func(){
		func() { rights(wire.RoleClinician, true); rights(wire.RoleClinician, false) },
		func() { Must(0, f.EndSessions(ctx, f.admin, id)) },
		func() { f.wait(Default().SessionLife) },
		func() { rights(wire.RoleResearcher, false) },
		func() { Must(f.Renew(ctx, f.admin, id, false)) },
	} {
		rights(wire.RoleClinician, false)
		f.wait(time.Minute)
		operator := Must(f.SignInAt(ctx, edge, wire.SignIn{Login: "a.user", Password: password, TOTP: code()}))
		restarted := Must(Open(ctx, Config{}, nil, f.station.Patients, f.log))
		if Must(restarted.Holder(edge, operator.Ticket)).ID != id || len(operator.Colleagues) != 1 {
			t.Errorf("got %+v", operator)
		}
		longer := operator.Ticket
		longer.Expires++
		f.want(errOf(f.Holder(edge, longer)), wire.ErrSignInEnded)
		f.want(errOf(f.Holder(rings.NewID(), operator.Ticket)), wire.ErrSignInEnded)
		cutOff()
		f.want(errOf(f.Holder(edge, operator.Ticket)), wire.ErrSignInEnded)
	}
}

func TestADeskCodeWorksOnceInTimeAndAtADeskAlone(t *testing.T) {
	f, ctx, edge := newFixture(t, Config{}), t.Context(), rings.NewID()
	id, code := f.person("a.user", wire.RoleClinician)
	p := Must(f.Authenticate(ctx, Proof{Bearer: Must(f.signIn("a.user", password, code()))}))
	said := func() wire.SignIn { return wire.SignIn{Code: strings.ToLower(Must(f.DeskCode(ctx, p)).Code)} }
	first, late := said(), said()
	f.want(errOf(f.FollowLink(ctx, first.Code)), ErrUnknown)
	if Must(f.SignInAt(ctx, edge, first)).Ticket.Account != id {
		t.Error("another account signed in")
	}
	f.want(errOf(f.SignInAt(ctx, edge, first)), wire.ErrOperatorSignIn)
	f.wait(deskCodeLife)
	f.want(errOf(f.SignInAt(ctx, edge, late)), wire.ErrOperatorSignIn)
	ended := said()
	Must(0, f.EndSessions(ctx, f.admin, id))
	f.want(errOf(f.SignInAt(ctx, edge, ended)), wire.ErrOperatorSignIn)
}

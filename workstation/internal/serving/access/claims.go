package access

import (
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	// claimSlack allows for whole seconds, and for a provider whose machines' clocks differ.
	claimSlack = 5 * time.Second
	// googleHeadStart is how long before ours a sign-in at Google may be, since the person has to begin that one themselves.
	googleHeadStart = 5 * time.Minute
)

// idClaims are what an OIDC provider says of a sign-in.
type idClaims struct {
	Subject string `json:"sub"`
	// ObjectID is Entra's id of a person. Its sub differs for each application, and no admin can look it up.
	ObjectID any      `json:"oid"`
	Email    string   `json:"email"`
	Verified *bool    `json:"email_verified"`
	AMR      []string `json:"amr"`
	ACR      string   `json:"acr"`
	Issued   float64  `json:"iat"`
	AuthTime float64  `json:"auth_time"`
}

// factorKinds are the methods of RFC 8176: what one knows, has and is.
var factorKinds = [][]string{{"pwd", "pin", "kba"}, {"otp", "hwk", "swk", "sc", "sms", "tel"}, {"face", "fpt", "iris", "retina", "vbm"}}

// showsMFA takes the provider's word "mfa", or methods of two different kinds.
func (claims idClaims) showsMFA(acr []string) bool {
	var kinds int
	for _, kind := range factorKinds {
		if slices.ContainsFunc(claims.AMR, func(method string) bool { return slices.Contains(kind, method) }) {
			kinds++
		}
	}
	return kinds >= 2 || slices.Contains(claims.AMR, "mfa") || claims.ACR != "" && slices.Contains(acr, claims.ACR)
}

// showsPasswordAlone is true where the provider itself contradicts [OIDC.MFAEnforced].
func (claims idClaims) showsPasswordAlone() bool {
	return len(claims.AMR) > 0 && !slices.ContainsFunc(claims.AMR, func(method string) bool { return !slices.Contains(factorKinds[0], method) })
}

// personOf prefers an id to an email, which can pass to someone else.
func (c *Control) personOf(claims idClaims) (account, bool) {
	find := func(name string, same func(a, b string) bool) (account, bool) {
		return c.findAccount(func(a account) bool { return a.Kind == wire.AccountPerson && name != "" && same(a.Subject, name) })
	}
	a, known := find(claims.Subject, func(a, b string) bool { return a == b })
	if id, _ := claims.ObjectID.(string); !known && c.provider.Provider == entra {
		a, known = find(id, strings.EqualFold)
	}
	if !known && claims.Verified != nil && *claims.Verified {
		a, known = find(claims.Email, strings.EqualFold)
	}
	return a, known
}

// spendAuthentication lets one sign-in at the provider start one session, if it was made since ours began, elapsed ago.
// Asking for that is not enough: whoever is at the browser can take max_age out of the address.
func (c *Control) spendAuthentication(id rings.ID, claims idClaims, elapsed time.Duration) error {
	if c.provider.AcceptOldSessions {
		return nil
	}
	if claims.AuthTime <= 0 || claims.Issued <= 0 {
		return ErrNoAuthTime
	}
	oldest := elapsed + claimSlack
	if c.provider.Provider == google {
		oldest = max(oldest, min(googleHeadStart, seconds(c.Rules().IdleLock)))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Both times are the provider's, so a wrong clock here changes nothing.
	if claims.Issued-claims.AuthTime > oldest.Seconds() || claims.AuthTime == c.provider.spent[id] {
		return ErrOldSession
	}
	c.provider.spent[id] = claims.AuthTime
	return nil
}

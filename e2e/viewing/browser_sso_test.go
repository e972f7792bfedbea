package viewing

import (
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

const (
	useSSO, providerAsks   = "Use single sign-on", "Who is there?"
	oneFactor, twoFactors  = "Password alone", "Password and code"
	noFactor, oldSession   = "did not confirm a second factor", "used an earlier sign-in"
	staffName, staffEmail  = "Ada Example", "ada@clinic.example"
	staffObjectID, trusted = "7b0c6f0e-52c1-4d0b-9a55-0d6f3c1e8a42", "MFA_ENFORCED=true"
)

// atProvider starts a provider of that kind, and a workstation that has an account for its one person.
func (b *browser) atProvider(kind, subject string, settings ...string) Officer {
	c, address := NewClinic(b.t), testenv.FreeAddress(b.t)
	_, port, _ := net.SplitHostPort(address)
	tls, callback := c.TLS(pki.RoleWorkstation), c.URL+"/oidc/callback"
	provider := Start(b.t, testenv.Program(b.t, "node"), nil, "../../tools/web/provider.mjs", kind, port, tls.Certificate, tls.Key, callback)
	Must(0, os.WriteFile(c.Path("oidc-secret"), []byte("test-secret\n"), 0o600))
	name, _, _ := strings.Cut(kind, "-")
	for _, setting := range append(settings, "PROVIDER="+name, "ISSUER=https://"+address, "CLIENT_ID=ringfence",
		"CLIENT_SECRET_FILE="+c.Path("oidc-secret"), "REDIRECT_URL="+callback, "CA_FILE="+tls.CA) {
		c.Set("WORKSTATION_ACCESS_OIDC_" + setting)
	}
	c.Start(pki.RoleWorkstation).AwaitLog("workstation started")
	provider.AwaitLog("provider started")
	officer := NewOfficer(b.t, c.Contact)
	officer.Expect(0, "", "", "account", "add", "ada", "--name", staffName, "--role", "clinician", "--subject", subject)
	b.t.Cleanup(func() { b.run(network.ClearBrowserCookies()) })
	b.mu.Lock()
	b.url, b.provider = c.URL, "https://"+address
	b.mu.Unlock()
	b.leaveFor(c.URL)
	return officer
}

// leaveFor returns once the page is gone. It awaits no load, which redirects may hide.
func (b *browser) leaveFor(address string) {
	b.until("(window.leaving = true, setTimeout(() => location.assign(%s)), true)", address)
	b.until("!window.leaving")
}

// wantNoWayBackIn signs out, and tries the provider's session, which still lasts.
func (b *browser) wantNoWayBackIn() {
	b.see(staffName)
	b.press("Sign out")
	b.sent()
	b.press(useSSO)
	b.see(providerAsks)
	sent := b.sent()
	asked := sent[slices.IndexFunc(sent, func(line string) bool { return strings.HasPrefix(line, "GET "+b.provider+"/auth?") })]
	edited := Must(url.Parse(strings.TrimPrefix(asked, "GET ")))
	query := edited.Query()
	query.Del("prompt")
	query.Set("max_age", "86400")
	edited.RawQuery = query.Encode()
	b.leaveFor(edited.String())
	b.see(oldSession)
}

func TestSingleSignOnAsEachProvider(t *testing.T) {
	if _, err := os.Stat("../../tools/web/node_modules/oidc-provider"); err != nil {
		t.Skip("needs oidc-provider: run make tools/web/node_modules")
	}
	testenv.Program(t, "node")
	b := newBrowser(t)
	for _, kind := range []string{"okta", "keycloak-mapper"} {
		b.step(kind, func() {
			b.atProvider(kind, staffEmail)
			b.press(useSSO, oneFactor)
			b.see(noFactor)
			b.press(useSSO, twoFactors)
			b.wantNoWayBackIn()
			b.inspect("sign-in-old-session")
		})
	}
	b.step("keycloak shows no factor", func() {
		b.atProvider("keycloak", staffEmail)
		b.press(useSSO, twoFactors)
		b.see(noFactor)
	})
	b.step("entra", func() {
		officer := b.atProvider("entra", staffObjectID, trusted)
		b.press(useSSO, twoFactors)
		b.wantNoWayBackIn()
		officer.Expect(0, "oidc_factor_unseen", "", "audit", "export")
	})
	b.step("google", func() {
		b.atProvider("google", staffEmail)
		b.press(useSSO, twoFactors)
		b.see(staffName)
		b.press("Sign out", useSSO)
		b.see(oldSession)
	})
	b.step("google gives an unverified app no time", func() {
		b.atProvider("google-unverified", staffEmail, trusted)
		b.press(useSSO, twoFactors)
		b.see("did not say when you signed in")
	})
}

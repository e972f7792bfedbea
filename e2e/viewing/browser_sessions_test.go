package viewing

import (
	"context"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestFirstUsePasskeysAndASharedDevice(t *testing.T) {
	v := startVisit(t, func(string) {})
	v.mu.Lock()
	v.url = strings.Replace(v.url, "127.0.0.1", "localhost", 1)
	v.mu.Unlock()
	v.run(webauthn.Enable(), chromedp.ActionFunc(func(ctx context.Context) error {
		Must(page.AddScriptToEvaluateOnNewDocument("var answersForItself = true").Do(ctx))
		_, err := webauthn.AddVirtualAuthenticator(&webauthn.VirtualAuthenticatorOptions{
			Protocol: webauthn.AuthenticatorProtocolCtap2, Transport: webauthn.AuthenticatorTransportInternal,
			HasResidentKey: true, HasUserVerification: true, IsUserVerified: true, AutomaticPresenceSimulation: true,
		}).Do(ctx)
		return err
	}))
	// leaveIdle has the open session run into a short timeout, and then lengthens it again.
	leaveIdle := func(kind rings.Code, shown string) {
		path := "PUT /v1/browsers/" + asAdmin[[]wire.Browser](v, "GET /v1/browsers", nil)[0].ID.String()
		order := wire.BrowserOrder{Name: "Room 2", Kind: kind}
		asAdmin[any](v, path, wire.BrowserSettings{BrowserOrder: order, IdleSeconds: 1})
		v.until(`(fetch("/v1/session", {headers: {"Ringfence-Background": "1"}}).then((r) => r.json()).then((s) => (window.over = s.locked || s.status === 401)), window.over)`)
		asAdmin[any](v, path, wire.BrowserSettings{BrowserOrder: order})
		v.until(`(window.stale = true, location.assign("/"), true)`)
		v.until("!window.stale")
		v.see(shown)
	}
	v.step("first use shows the notice, and asks whose device it is", func() {
		v.join(wire.RoleAdmin)
		v.see("There is no analytics")
		v.inspect("privacy-notice")
		v.press("Accept")
		v.enter("Kind of device", "personal", "Name of the device", "Room 2")
		v.inspect("register-device")
		v.press("Register this device")
		v.see("Device health")
	})
	v.step("a passkey is added, and signs in", func() {
		v.press("Your account", "Passkeys", "Add a passkey")
		v.enter("Name of the passkey", "My laptop", "Your password", staffPassword)
		v.press("Add")
		v.see("My laptop")
		v.inspect("passkeys")
		v.visit("/")
		v.signOut()
		v.inspect("sign-in-passkey")
		v.press("Sign in with a passkey")
		v.see("Device health")
		v.section("Sessions and sign-in")
		v.see("Room 2", "Passkey, from")
	})
	v.step("an admin changes the timeouts and retention", func() {
		v.press("Change the timeouts")
		v.enter("Minutes until a shared", "7")
		v.inspect("timeouts")
		v.press("Save")
		v.see("7 minutes")
		v.inspect("sessions")
		v.section("Holds and erasure")
		v.press("Change the rules")
		v.enter("Days on the workstation", "45")
		v.inspect("retention-rules")
		v.press("Save")
		v.see("45 days")
		v.section("Audit log")
		v.see("A. User changed a setting, retention.local_days")
	})
	v.step("a personal device locks, and the passkey unlocks it", func() {
		leaveIdle(wire.BrowserPersonal, "Locked")
		v.inspect("locked-passkey")
		v.press("Unlock with a passkey")
		v.see("Device health")
	})
	v.step("a shared device signs out", func() { leaveIdle(wire.BrowserShared, "I have an invitation") })
	v.process.Stop()
}

package policy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

func TestAPermitIsCheckedAgainWhenItIsUsed(t *testing.T) {
	tenant, key := rings.NewID(), rings.NewKey()
	ref := rings.Ref{Tenant: tenant, Ring: rings.Local, ID: rings.NewID()}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	home, err := store.OpenFolder(t.TempDir())
	check(err)
	dir := t.TempDir()
	away, err := store.OpenFolder(dir)
	check(err)
	var content bytes.Buffer
	w, err := sealed.NewWriter(&content, key, ref, nil)
	check(errors.Join(err, w.Close(), home.Put(t.Context(), ref, int64(content.Len()), &content)))
	object, err := home.Open(t.Context(), ref)
	check(err)
	defer object.Close()

	granted := Grounds{SafeLink: true, Consent: Consent{Status: ConsentGranted}, Agreements: []Agreement{
		{Scopes: []rings.Code{ScopeArchive, ScopeRing2}, Until: time.Now().Add(time.Hour)},
	}}
	current, auditFails := granted, false
	plain := NewGate(tenant, func(context.Context, Decision) error {
		if auditFails {
			return io.ErrClosedPipe
		}
		return nil
	})
	gate := plain.Under(func(context.Context) (Grounds, error) { return current, nil })
	move := Move{Actor: Actor{ActorUser, rings.NewID()}, From: ref, To: ref, Destination: "archive"}
	archive := Destination{Name: "archive", Store: away, Outside: true, Keys: keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Features})}
	exported, err := gate.Export(t.Context(), move, object, key)
	check(err)
	carried, err := gate.Carry(t.Context(), move)
	check(err)
	toRing2 := move
	toRing2.To.Ring = rings.Features
	decision, err := gate.enter(t.Context(), toRing2, GateDeidentify)
	check(err)
	cleared, err := gate.clear(t.Context(), decision, "a record")
	check(err)
	_, withoutGrounds := plain.Export(t.Context(), move, object, key)
	auditFails = true
	_, unaudited := gate.Export(t.Context(), move, object, key)
	auditFails, current.Consent.Status = false, ConsentWithdrawn
	withdrawn := archive.Send(t.Context(), exported)
	current.Agreements = nil

	for i, c := range []struct {
		err  error
		want rings.Code
	}{
		{withoutGrounds, ReasonNoBAA}, {withdrawn, ReasonConsentWithdrawn},
		{archive.Write(t.Context(), cleared.Permit, toRing2.To, cleared.Content), ReasonNoBAA},
		{archive.Send(t.Context(), carried), "no_permit"}, {archive.Send(t.Context(), Permit{}), "no_permit"},
		{archive.Copy(t.Context(), carried, ref, 0, &content), "no_permit"}, {exported.Covers("archive", ref), "no_permit"},
	} {
		if got := fault.CodeOf(c.err); got != c.want {
			t.Errorf("case %d gave %v, want %s", i, c.err, c.want)
		}
	}
	if written, _ := filepath.Glob(filepath.Join(dir, "*", "*")); len(written) > 0 || !errors.Is(unaudited, io.ErrClosedPipe) {
		t.Errorf("wrote %v; without the audit log: %v", written, unaudited)
	}
	current = granted
	check(archive.Send(t.Context(), exported))
}

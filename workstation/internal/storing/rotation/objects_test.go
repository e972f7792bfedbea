package rotation

import (
	"bytes"
	"context"
	"io"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
)

func TestRing2AndALockedArchiveOpenOnceTheOldGenerationsAreRetired(t *testing.T) {
	s, v := onVault(t)
	ctx, stop := context.WithCancel(t.Context())
	log := &trail.Trail{
		Site: s.Site, Catalog: s.Catalog, Signer: Must(audit.NewSigner(s.Site.Tenant, rings.NewKey())), Roots: s.Roots, Every: 20 * time.Millisecond, Log: s.Log,
		Archive: Must(trail.OpenArchive(objectstore.Config{S3: s3test.Start(t).Config}, s.Site.Tenant, time.Hour)),
	}
	r := &Rotator{Site: s.Site, Catalog: s.Catalog, Roots: s.Roots, Wake: task.NewBell(), Log: s.Log, Objects: map[rings.Code]*Objects{
		wire.KeyRing2: Ring2(s.Objects, s.Roots, s.Site.Tenant),
		wire.KeyAudit: {Names: log.Segments, IsBehind: log.IsBehind, Rewrap: log.Rewrap, Wake: task.NewBell()},
	}}
	// The damaged one is listed first, and must not hold up the other.
	damaged, sound := s.Catalog.Ref(rings.Features, ring2doc.LineageOf(s.Site.Tenant, "a").ID(1)), s.Catalog.Ref(rings.Features, ring2doc.LineageOf(s.Site.Tenant, "a").ID(2))
	object := Must(ring2doc.Seal(s.Roots, sound, []byte("a keepsake")))
	for _, ref := range []rings.Ref{damaged, sound} {
		Must(0, s.Objects.Put(ctx, ref, int64(len(object)), bytes.NewReader(object)))
	}
	s.Add([]byte("a photo"))
	var running task.Group
	defer func() { stop(); Must(0, running.Wait()) }()
	log.Recover(ctx)
	running.Go(func() error { return log.Run(ctx) })
	testenv.Eventually(t, "a segment is shipped", func() bool {
		for _, err := range log.Segments(ctx) {
			return err == nil
		}
		return false
	})

	status := func(name rings.Code) wire.RootKey { return Must(r.Status(ctx, name)) }
	rotate := func() {
		for name := range r.Objects {
			Must(0, r.Rotate(ctx, policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()}, name))
		}
	}
	awaitAndRetire := func(generation int) {
		for name := range r.Objects {
			testenv.Eventually(t, "none is behind", func() bool { return status(name).IsDone() })
			v.Post(v.Mount+"/keys/"+Root(s.Site.Tenant, name).String()+"/config", vaulttest.Fields{"min_decryption_version": generation})
		}
		Must(0, Must(log.ArchivedExport(ctx, ""))(io.Discard))
		if got := Must(ring2doc.Open(ctx, s.Objects, s.Roots, sound)); string(got) != "a keepsake" {
			t.Errorf("Ring 2 has %q", got)
		}
	}
	if rotate(); status(wire.KeyRing2).IsDone() || status(wire.KeyAudit).IsDone() {
		t.Error("done, before anything was counted")
	}
	for name, objects := range r.Objects {
		running.Go(func() error { return r.follow(ctx, name, objects) })
	}
	testenv.Eventually(t, "the damaged one alone is left", func() bool { return status(wire.KeyRing2).Trouble != nil && status(wire.KeyRing2).Behind == 1 })
	Must(0, s.Objects.Delete(ctx, damaged))
	awaitAndRetire(2)
	rotate() // now the segment's key is to be had only from beside it
	awaitAndRetire(3)
}

package main

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// useVault has a role sign in with the policy that "ringfence key policy" prints for like.
func (c *clinic) useVault(o officer, v *vaulttest.Vault, role, like rings.Code) {
	policy := o.expect(0, "^path ", "", "key", "policy", string(like), Must(c.Access()).Tenant.String(), "--mount", v.Mount)
	cfg, prefix := v.Role(policy, time.Hour, time.Hour), strings.ToUpper(string(role))+"_KEYRING_VAULT_"
	c.set(prefix+"ADDRESS="+cfg.Address, prefix+"MOUNT="+cfg.Mount, prefix+"APPROLE_MOUNT="+cfg.AppRoleMount,
		prefix+"ROLE_ID="+cfg.RoleID, prefix+"SECRET_ID_FILE="+cfg.SecretIDFile, prefix+"CACHE_KEYS=-1")
}

func TestRootsRotateWhileImagesArriveAndAreRead(t *testing.T) {
	for _, keptIn := range []string{"file", "vault"} {
		t.Run(keptIn, func(t *testing.T) {
			t.Parallel()
			c := newClinic(t)
			o, admin := officer{t, build(t, "ringfence"), c.contact}, c.as(t, wire.RoleAdmin)
			if keptIn == "vault" {
				v := vaulttest.Start(t)
				c.useVault(o, v, pki.RoleWorkstation, pki.RoleWorkstation)
				c.useVault(o, v, pki.RoleCloud, pki.RoleCloud)
			}
			station, worker := c.start(pki.RoleWorkstation), c.start(pki.RoleCloud)
			c.start(pki.RoleEdge)
			awaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
			worker.awaitLog("cloud worker started")

			captures := Must(apiclient.JSON[[]wire.Capture](t.Context(), admin, http.MethodGet, "/v1/captures"))
			var reading task.Group
			var reads atomic.Int64
			var done atomic.Bool
			for _, capture := range captures[:3] {
				reading.Go(func() (err error) {
					for ; err == nil && !done.Load(); reads.Add(1) {
						_, err = admin.Do(t.Context(), http.MethodGet, "/v1/captures/"+capture.ID.String()+"/derivatives/thumbnail", nil)
					}
					return err
				})
			}
			writeImages(c.path("edge", "inbox"), 8, 4)
			for _, generation := range []string{"2", "3"} {
				for _, name := range wire.KeyNames {
					o.expect(0, "at generation "+generation, "", "key", "rotate", string(name), "--wait")
				}
			}
			done.Store(true)
			if err := reading.Wait(); err != nil || reads.Load() == 0 {
				t.Errorf("after %d reads: %v", reads.Load(), err)
			}
			t.Logf("%d reads", reads.Load())
			writeImages(c.path("edge", "inbox"), 9, 4)
			awaitStatus(station, admin, wire.Status{Ring1: 36, Ring2: 36})
			// The worker has run since before the rotations, and reads records of the first and the last generation.
			Must(admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
			awaitStatus(worker, admin, wire.Status{Ring1: 36, Ring2: 36, Ring3: 1})
			for _, p := range []*process{station, worker} {
				if log := p.stderr.String(); strings.Contains(log, `"level":"error"`) || strings.Contains(log, "a step failed") {
					t.Error("a role met a failure")
				}
			}
			station.stop()
			awaitStatus(c.start(pki.RoleWorkstation), admin, wire.Status{Ring1: 36, Ring2: 36, Ring3: 1})
			o.expect(0, "ring1 +"+keptIn+" +3 +0\nring2 +"+keptIn+" +3", "", "key", "list")
			o.expect(0, "keys_rewrapped", "", "audit", "list", "--subtype", "keys_rewrapped")
		})
	}
}

func TestASiteMovesToVaultAndWaitsOutItsSeal(t *testing.T) {
	t.Parallel()
	c, v := newClinic(t), vaulttest.StartStandIn(t)
	o, admin := officer{t, build(t, "ringfence"), c.contact}, c.as(t, wire.RoleAdmin)
	edge, station := c.start(pki.RoleEdge), c.start(pki.RoleWorkstation)
	awaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	station.stop()

	c.useVault(o, v, pki.RoleWorkstation, pki.RoleWorkstation)
	c.useVault(o, v, pki.RoleCloud, pki.RoleCloud)
	v.SetSealed(true)
	station, worker := c.start(pki.RoleWorkstation), c.start(pki.RoleCloud)
	station.awaitLog("vault_sealed")
	worker.awaitLog("vault_sealed")
	worker.stop()
	worker = c.start(pki.RoleCloud)
	v.SetSealed(false)
	o.await("ring1 +vault +1 +0\n", "key", "list")

	v.SetSealed(true)
	writeImages(c.path("edge", "inbox"), 5, 3)
	edge.await("the edge has gone on capturing", func() bool { return c.spooled() >= 15-8 })
	station.awaitLog("a device's request was not granted")
	o.expect(1, "Vault is sealed(.|\n)*hint: unseal", "", "key", "rotate", "ring1")
	v.SetSealed(false)
	awaitStatus(station, admin, wire.Status{Ring1: 15, Ring2: 15})
	Must(admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
	awaitStatus(worker, admin, wire.Status{Ring1: 15, Ring2: 15, Ring3: 1})
	station.stop()

	// Nothing in Ring 1 needs the file any more.
	c.set("WORKSTATION_KEYRING_FILE=")
	awaitStatus(c.start(pki.RoleWorkstation), admin, wire.Status{Ring1: 15, Ring2: 15, Ring3: 1})
	for _, capture := range Must(apiclient.JSON[[]wire.Capture](t.Context(), admin, http.MethodGet, "/v1/captures")) {
		Must(admin.Do(t.Context(), http.MethodGet, "/v1/captures/"+capture.ID.String()+"/derivatives/thumbnail", nil))
	}
	c.useVault(o, v, pki.RoleCloud, pki.RoleWorkstation)
	c.start(pki.RoleCloud).wantExit(1).wantOutput("holds a Ring 1 root key")
}

package operations

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
)

func TestRootsRotateWhileImagesArriveAndAreRead(t *testing.T) {
	t.Parallel()
	for _, keptIn := range []string{"file", "vault"} {
		t.Run(keptIn, func(t *testing.T) {
			t.Parallel()
			c := NewClinic(t)
			o, admin := NewOfficer(t, c.Contact), c.As(t, wire.RoleAdmin)
			if keptIn == "vault" {
				v := vaulttest.Start(t)
				c.UseVault(o, v, pki.RoleWorkstation, pki.RoleWorkstation)
				c.UseVault(o, v, pki.RoleCloud, pki.RoleCloud)
			}
			station, worker := c.Start(pki.RoleWorkstation), c.Start(pki.RoleCloud)
			c.Start(pki.RoleEdge)
			AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
			worker.AwaitLog("cloud worker started")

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
			WriteImages(c.Path("edge", "inbox"), 8, 4)
			for _, generation := range []string{"2", "3"} {
				for _, name := range wire.KeyNames {
					o.Expect(0, "at generation "+generation, "", "key", "rotate", string(name), "--wait")
				}
			}
			done.Store(true)
			if err := reading.Wait(); err != nil || reads.Load() == 0 {
				t.Errorf("after %d reads: %v", reads.Load(), err)
			}
			t.Logf("%d reads", reads.Load())
			WriteImages(c.Path("edge", "inbox"), 9, 4)
			AwaitStatus(station, admin, wire.Status{Ring1: 36, Ring2: 36})
			// The worker has run since before the rotations, and reads records of the first and the last generation.
			Must(admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
			AwaitStatus(worker, admin, wire.Status{Ring1: 36, Ring2: 36, Ring3: 1})
			for _, p := range []*Process{station, worker} {
				if log := p.Stderr.String(); strings.Contains(log, `"level":"error"`) || strings.Contains(log, "a step failed") {
					t.Error("a role met a failure")
				}
			}
			station.Stop()
			AwaitStatus(c.Start(pki.RoleWorkstation), admin, wire.Status{Ring1: 36, Ring2: 36, Ring3: 1})
			o.Await("ring1 +"+keptIn+" +3 +0\nring2 +"+keptIn+" +3 +0\naudit +"+keptIn+" +3 +0\n", "key", "list")
			o.Expect(0, `"keys_rewrapped".*"ring2"`, "", "audit", "export")
			o.Expect(0, "keys_rewrapped", "", "audit", "list", "--subtype", "keys_rewrapped")
		})
	}
}

func TestASiteMovesToVaultAndWaitsOutItsSeal(t *testing.T) {
	t.Parallel()
	c, v := NewClinic(t), vaulttest.StartStandIn(t)
	o, admin := NewOfficer(t, c.Contact), c.As(t, wire.RoleAdmin)
	edge, station := c.Start(pki.RoleEdge), c.Start(pki.RoleWorkstation)
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	station.Stop()

	c.UseVault(o, v, pki.RoleWorkstation, pki.RoleWorkstation)
	c.UseVault(o, v, pki.RoleCloud, pki.RoleCloud)
	v.SetSealed(true)
	station, worker := c.Start(pki.RoleWorkstation), c.Start(pki.RoleCloud)
	station.AwaitLog("vault_sealed")
	worker.AwaitLog("vault_sealed")
	worker.Stop()
	worker = c.Start(pki.RoleCloud)
	v.SetSealed(false)
	o.Await("ring1 +vault +1 +0\n", "key", "list")

	v.SetSealed(true)
	WriteImages(c.Path("edge", "inbox"), 5, 3)
	edge.Await("the edge has gone on capturing", func() bool { return c.Spooled() >= 15-8 })
	station.AwaitLog("a device's request was not granted")
	o.Expect(1, "Vault is sealed(.|\n)*hint: unseal", "", "key", "rotate", "ring1")
	v.SetSealed(false)
	AwaitStatus(station, admin, wire.Status{Ring1: 15, Ring2: 15})
	Must(admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
	AwaitStatus(worker, admin, wire.Status{Ring1: 15, Ring2: 15, Ring3: 1})
	station.Stop()

	// Nothing in Ring 1 needs the file any more.
	c.Set("WORKSTATION_KEYRING_FILE=")
	AwaitStatus(c.Start(pki.RoleWorkstation), admin, wire.Status{Ring1: 15, Ring2: 15, Ring3: 1})
	for _, capture := range Must(apiclient.JSON[[]wire.Capture](t.Context(), admin, http.MethodGet, "/v1/captures")) {
		Must(admin.Do(t.Context(), http.MethodGet, "/v1/captures/"+capture.ID.String()+"/derivatives/thumbnail", nil))
	}
	c.UseVault(o, v, pki.RoleCloud, pki.RoleWorkstation)
	c.Start(pki.RoleCloud).WantExit(1).WantOutput("holds a Ring 1 root key")
}

package workstation

import (
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/site"
	"github.com/ringfence/ringfence/internal/testing/flowtest"
	"github.com/ringfence/ringfence/policy/safelog"
)

// The workflows come from a workstation that has been put together, so that a new one cannot be overlooked.
func TestSavedHistoriesReplay(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := filepath.Join(t.TempDir(), "site")
	check(site.Create(dir, ""))
	cfg, err := LoadConfig(site.Site(dir).Settings(pki.RoleWorkstation))
	check(err)
	s := &station{cfg: cfg, log: safelog.Discard()}
	t.Cleanup(func() {
		for _, closePart := range s.closers {
			check(closePart())
		}
	})
	check(s.openIdentity(t.Context()))
	check(s.assemble(t.Context()))
	flowtest.Replay(t, s.registrations...)
}

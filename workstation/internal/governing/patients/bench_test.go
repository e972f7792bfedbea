package patients

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

// BenchmarkFindAmongAMillion times Search, with its unwrapping and decryption, in a registry of real rows.
func BenchmarkFindAmongAMillion(b *testing.B) {
	const count, writers = 1_000_000, 256
	dir, site := b.TempDir(), audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	rows, err := catalog.Open(b.Context(), filepath.Join(dir, "catalog.db"), site.Tenant)
	if err != nil {
		b.Fatal(err)
	}
	defer rows.Close()
	keys, err := keystore.Open(b.Context(), filepath.Join(dir, "keys.db"), keyring.Generate(keyring.Root{Tenant: site.Tenant, Ring: rings.Local}), site.Tenant)
	if err != nil {
		b.Fatal(err)
	}
	defer keys.Close()
	registry := &Registry{Site: site, Catalog: rows, Keys: keys, Index: rings.NewKey()}
	patient := func(n int) wire.PatientIdentity {
		born := time.Date(1930, 1, 1+n*7919%33_000, 0, 0, 0, 0, time.UTC)
		return wire.PatientIdentity{ID: strconv.Itoa(n), Issuer: "CLINIC", Name: fmt.Sprintf("F%d^G%d", n%5000, n/5000), BirthDate: born.Format(time.DateOnly)}
	}
	var work task.Group
	for writer := range writers {
		work.Go(func() (err error) {
			for n := writer; n < count && err == nil; n += writers {
				_, err = registry.create(b.Context(), site.System(), IdentityOf(patient(n)), verdict{})
			}
			return err
		})
	}
	if err := work.Wait(); err != nil {
		b.Fatal(err)
	}
	for name, ask := range map[string]func(wire.PatientIdentity) wire.PatientIdentity{
		"id": func(p wire.PatientIdentity) wire.PatientIdentity { return wire.PatientIdentity{ID: p.ID} },
		"name-and-birth": func(p wire.PatientIdentity) wire.PatientIdentity {
			return wire.PatientIdentity{Name: p.Name, BirthDate: p.BirthDate}
		},
		"birth-30-found": func(p wire.PatientIdentity) wire.PatientIdentity { return wire.PatientIdentity{BirthDate: p.BirthDate} },
	} {
		b.Run(name, func(b *testing.B) {
			var took []time.Duration
			for n := range 500 * b.N {
				started := time.Now()
				if found, err := registry.Search(b.Context(), IdentityOf(ask(patient(n*104_729%count)))); err != nil || len(found) == 0 {
					b.Fatal("not found", err)
				}
				took = append(took, time.Since(started))
			}
			slices.Sort(took)
			p99 := took[len(took)*99/100]
			b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
			if b.ReportMetric(p99.Seconds()*1000, "p99-ms"); p99 > 20*time.Millisecond {
				b.Errorf("p99 is %v and the median %v, and the target is 20 ms", p99, took[len(took)/2])
			}
		})
	}
}

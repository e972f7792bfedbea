package cloud

import (
	"context"

	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/checkup"
	"github.com/ringfence/ringfence/internal/setup/doctor"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// A Finding is the result of one of the checks of [Diagnose].
type Finding = checkup.Finding

// Diagnose checks each service that the settings name, and audits the buckets. It changes nothing, and may run beside [Run].
func Diagnose(ctx context.Context, cfg Config) []Finding { return diagnose(ctx, cfg, doctor.Doctor{}) }

// DiagnoseWriting is [Diagnose] with a trial write to each store, which it removes again. It makes the buckets that are missing.
func DiagnoseWriting(ctx context.Context, cfg Config) []Finding {
	return diagnose(ctx, cfg, doctor.Doctor{Write: true})
}

func diagnose(ctx context.Context, cfg Config, d doctor.Doctor) []Finding {
	credentials, self := d.Certificate(cfg.TLS, pki.RoleCloud)
	if credentials == nil {
		return d.List
	}
	d.Secrets(cfg.TLS.Key, cfg.Keyring.PassphraseFile)
	keys, stop := d.Keyring(ctx, cfg.Keyring, rings.Features)
	defer stop() //nolint:errcheck // It only ends the renewal of a token.
	d.Store(ctx, "ring2", cfg.Ring2, rings.Bucket(self.Tenant, rings.Features), doctor.Sealed)
	d.Store(ctx, "ring3", cfg.Ring3, rings.Bucket(self.Tenant, rings.Public), doctor.Public)
	if keys != nil {
		d.Try(ctx, "keyring", "it reaches no key of Ring 1", func(ctx context.Context) error { return checkKeys(ctx, keys, self.Tenant, safelog.Discard()) })
		d.Temporal(ctx, cfg.Temporal, flow.Caller{Identity: self, Credentials: credentials, Keys: keys, Log: safelog.Discard()})
	}
	return d.List
}

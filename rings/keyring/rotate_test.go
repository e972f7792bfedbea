package keyring

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/rings"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func saved(t *testing.T, keys *Keyring) Config {
	cfg := Config{File: filepath.Join(t.TempDir(), "keyring"), PassphraseFile: filepath.Join(t.TempDir(), "passphrase")}
	write(t, cfg.PassphraseFile, rings.NewID().String())
	must(0, keys.Create(cfg))
	return cfg
}

func TestARunningWorkerLearnsANewGenerationFromItsFile(t *testing.T) {
	features := Root{ring1.Tenant, rings.Features}
	all := Generate(ring1, features)
	cloudFile := saved(t, must(all.Only(features)))
	station, worker, before := must(Open(saved(t, all))), must(Open(cloudFile)), must(os.ReadFile(cloudFile.File))
	if err := station.Rotate(t.Context(), features, Generate(features)); !errors.Is(err, errOtherRoot) {
		t.Errorf("with another site's keyring: %v", err)
	}
	must(0, station.Rotate(t.Context(), features, must(Open(cloudFile))))
	wrapped, after := must(station.Wrap(features, rings.NewKey(), "")), must(os.ReadFile(cloudFile.File))

	write(t, cloudFile.File, string(before))
	if _, err := worker.Unwrap(features, wrapped, ""); !errors.Is(err, ErrNoKey) {
		t.Errorf("before the file arrives: %v", err)
	}
	write(t, cloudFile.File, string(after))
	if _, err := worker.Unwrap(features, wrapped, ""); err != nil {
		t.Errorf("after the file arrives: %v", err)
	}
	if restarted := must(Open(cloudFile)); restarted.Has(ring1) || restarted.Has(AuditRoot(ring1.Tenant)) {
		t.Error("the cloud's file has gained a root")
	}
}

func TestAGenerationThatCannotBeSavedIsNotUsed(t *testing.T) {
	cfg := saved(t, Generate(ring1))
	keys := must(Open(cfg))
	must(0, os.Remove(cfg.File))
	if keys.Rotate(t.Context(), ring1) == nil || must(keys.Latest(t.Context(), ring1)).Number != 1 {
		t.Error("the key was rotated")
	}
}

func TestAFileWithoutAnAuditRootAlwaysGetsTheSameOne(t *testing.T) {
	cfg, root := saved(t, Generate(ring1)), AuditRoot(ring1.Tenant)
	keys, backup := must(Open(cfg)), must(os.ReadFile(cfg.File))
	wrapped := must(keys.Wrap(root, rings.NewKey(), ""))
	if _, err := keys.Unwrap(ring1, wrapped, ""); err == nil || !bytes.Equal(backup, must(os.ReadFile(cfg.File))) {
		t.Error("the audit root is the Ring 1 root, or opening changed the file")
	}
	must(0, keys.Rotate(t.Context(), ring1))
	must(must(Open(cfg)).Unwrap(root, wrapped, ""))
	write(t, cfg.File, string(backup))
	must(must(Open(cfg)).Unwrap(root, wrapped, ""))
}

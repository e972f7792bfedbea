package keyring

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func saved(t *testing.T, keys *Keyring) Config {
	cfg := Config{File: filepath.Join(t.TempDir(), "keyring"), PassphraseFile: filepath.Join(t.TempDir(), "passphrase")}
	write(t, cfg.PassphraseFile, rings.NewID().String())
	Must(0, keys.Create(cfg))
	return cfg
}

func TestARunningWorkerLearnsANewGenerationFromItsFile(t *testing.T) {
	features := Root{ring1.Tenant, rings.Features}
	all := Generate(ring1, features)
	cloudFile := saved(t, Must(all.Only(features)))
	station, worker, before := Must(Open(saved(t, all))), Must(Open(cloudFile)), Must(os.ReadFile(cloudFile.File))
	if err := station.Rotate(t.Context(), features, Generate(features)); !errors.Is(err, errOtherRoot) {
		t.Errorf("with another site's keyring: %v", err)
	}
	Must(0, station.Rotate(t.Context(), features, Must(Open(cloudFile))))
	wrapped, after := Must(station.Wrap(features, rings.NewKey(), "")), Must(os.ReadFile(cloudFile.File))

	write(t, cloudFile.File, string(before))
	if _, err := worker.Unwrap(features, wrapped, ""); !errors.Is(err, ErrNoKey) {
		t.Errorf("before the file arrives: %v", err)
	}
	write(t, cloudFile.File, string(after))
	if _, err := worker.Unwrap(features, wrapped, ""); err != nil {
		t.Errorf("after the file arrives: %v", err)
	}
	if restarted := Must(Open(cloudFile)); restarted.Has(ring1) || restarted.Has(AuditRoot(ring1.Tenant)) {
		t.Error("the cloud's file has gained a root")
	}
}

func TestAGenerationThatCannotBeSavedIsNotUsed(t *testing.T) {
	cfg := saved(t, Generate(ring1))
	keys := Must(Open(cfg))
	Must(0, os.Remove(cfg.File))
	if keys.Rotate(t.Context(), ring1) == nil || Must(keys.Latest(t.Context(), ring1)).Number != 1 {
		t.Error("the key was rotated")
	}
}

func TestAFileWithoutAnAuditRootAlwaysGetsTheSameOne(t *testing.T) {
	cfg, root := saved(t, Generate(ring1)), AuditRoot(ring1.Tenant)
	keys, backup := Must(Open(cfg)), Must(os.ReadFile(cfg.File))
	wrapped := Must(keys.Wrap(root, rings.NewKey(), ""))
	if _, err := keys.Unwrap(ring1, wrapped, ""); err == nil || !bytes.Equal(backup, Must(os.ReadFile(cfg.File))) {
		t.Error("the audit root is the Ring 1 root, or opening changed the file")
	}
	Must(0, keys.Rotate(t.Context(), ring1))
	Must(Must(Open(cfg)).Unwrap(root, wrapped, ""))
	write(t, cfg.File, string(backup))
	Must(Must(Open(cfg)).Unwrap(root, wrapped, ""))
}

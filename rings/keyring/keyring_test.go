package keyring

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

var (
	tenant = rings.NewID()
	ring1  = Root{tenant, rings.Local}
	ring2  = Root{tenant, rings.Features}
)

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestAWrappedKeyOpensUnderItsOwnRootAndContext(t *testing.T) {
	keys, key := Generate(ring1, ring2), rings.NewKey()
	wrapped, err := keys.Wrap(ring1, key, "object")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := keys.Unwrap(ring1, wrapped, "object"); err != nil || !bytes.Equal(got.Reveal(), key.Reveal()) {
		t.Fatalf("Unwrap: %v", err)
	}
	cloud, _ := keys.Only(ring2)
	for name, c := range map[string]struct {
		keys    *Keyring
		root    Root
		context string
		want    error
	}{
		"another ring":    {keys, ring2, "object", sealed.ErrDamaged},
		"another context": {keys, ring1, "other", sealed.ErrDamaged},
		"another tenant":  {keys, Root{rings.NewID(), rings.Local}, "object", ErrNoKey},
		"the cloud's":     {cloud, ring1, "object", ErrNoKey},
	} {
		if _, err := c.keys.Unwrap(c.root, wrapped, c.context); !errors.Is(err, c.want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestTheFileOpensWithItsPassphraseAlone(t *testing.T) {
	dir := t.TempDir()
	cfg := Config{File: filepath.Join(dir, "keyring"), PassphraseFile: filepath.Join(dir, "passphrase")}
	write(t, cfg.PassphraseFile, "correct horse\n")
	keys := Generate(ring1)
	if err := keys.Create(cfg); err != nil {
		t.Fatal(err)
	}
	if err := Generate(ring1).Create(cfg); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Create over a keyring: %v", err)
	}
	stored, _ := os.ReadFile(cfg.File)
	if bytes.Contains(stored, base64.StdEncoding.AppendEncode(nil, keys.roots[ring1][0].Reveal())) {
		t.Error("the root is in the file in the clear")
	}
	wrapped, _ := keys.Wrap(ring1, rings.NewKey(), "")

	// As Notepad saves it, and handed over by systemd.
	write(t, filepath.Join(dir, "credential"), "\uFEFFcorrect horse\r\n")
	t.Setenv("CREDENTIALS_DIRECTORY", dir)
	opened, err := Open(Config{File: cfg.File, Credential: "credential"})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := opened.Unwrap(ring1, wrapped, ""); err != nil {
		t.Errorf("the opened keyring has another root: %v", err)
	}

	for passphrase, want := range map[string]error{"wrong horse": ErrPassphrase, "\n": errNoPassphrase} {
		write(t, cfg.PassphraseFile, passphrase)
		if _, err := Open(cfg); !errors.Is(err, want) {
			t.Errorf("with %q: %v", passphrase, err)
		}
	}
	write(t, cfg.File, `{"version": 2}`)
	if _, err := Open(cfg); !errors.Is(err, errFormat) {
		t.Errorf("a newer format: %v", err)
	}
}

func FuzzUnwrap(f *testing.F) {
	keys := Generate(ring1)
	foreign, _ := Generate(ring1).Wrap(ring1, rings.NewKey(), "")
	f.Add(foreign)
	f.Add([]byte{1, 255, 255, 255, 255})
	f.Fuzz(func(t *testing.T, wrapped []byte) {
		if _, err := keys.Unwrap(ring1, wrapped, ""); err == nil {
			t.Error("a forged key unwrapped")
		}
	})
}

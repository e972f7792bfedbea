package workstation

import (
	"context"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/workstation/internal/storing/rotation"
)

// KeysConfig is the section [keys] of the settings.
type KeysConfig struct {
	// CloudKeyringFile gets each new Ring 2 generation, where the roots are not in Vault.
	CloudKeyringFile    string `toml:"cloud_keyring_file" path:"true"`
	CloudPassphraseFile string `toml:"cloud_passphrase_file" path:"true"`
}

// defaultKeys names the files where ringfenced init puts them.
func defaultKeys() KeysConfig {
	return KeysConfig{CloudKeyringFile: "../cloud/keyring.json", CloudPassphraseFile: "../cloud/passphrase"} //nolint:gosec // A path.
}

// openKeys waits for as long as Vault is out of reach, or until ctx ends.
func (s *station) openKeys(ctx context.Context) error {
	roots, stop, err := vault.Open(s.cfg.Keyring)
	if err != nil {
		return err
	}
	s.roots, s.closers = roots, append(s.closers, stop)
	waiting := func(why error) { s.log.Warn("waiting for the root keys", safelog.Err(why)) }
	return vault.Await(ctx, waiting, func() (err error) {
		// The site's keys first: if they open, this is the right Vault to make missing roots in.
		if s.secrets, err = sitekeys.Open(s.cfg.SiteKeysFile, roots, s.self.Tenant); err != nil {
			return err
		}
		for _, name := range wire.KeyNames {
			if err := roots.Ensure(ctx, rotation.Root(s.self.Tenant, name)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *station) assembleKeys(context.Context) error {
	log := s.api.Trail.Log
	s.api.Keys.Rotator = &rotation.Rotator{
		Site: s.api.Site, Catalog: s.api.Catalog, Roots: s.roots, PatientKeys: s.patients.Keys, SiteKeysFile: s.cfg.SiteKeysFile,
		Cloud: keyring.Config{File: s.cfg.Keys.CloudKeyringFile, PassphraseFile: s.cfg.Keys.CloudPassphraseFile},
		Objects: map[rings.Code]*rotation.Objects{
			wire.KeyRing2: rotation.Ring2(s.keeper.Ring2.Store, s.roots, s.self.Tenant),
			wire.KeyAudit: {Names: log.Segments, IsBehind: log.IsBehind, Rewrap: log.Rewrap, Wake: task.NewBell()},
		},
		Wake: task.NewBell(), Log: s.log,
	}
	s.loops = append(s.loops, s.api.Keys.Rotator.Run)
	return nil
}

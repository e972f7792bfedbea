package workstation

import (
	"context"

	"github.com/ringfence/ringfence/internal/sitekeys"
	"github.com/ringfence/ringfence/rings/keyring"
)

// KeysConfig is the section [keys] of the settings.
type KeysConfig struct{}

func defaultKeys() KeysConfig { return KeysConfig{} }

func (s *station) openKeys(context.Context) (err error) {
	if s.roots, err = keyring.Open(s.cfg.Keyring); err != nil {
		return err
	}
	s.secrets, err = sitekeys.Open(s.cfg.SiteKeysFile, s.roots, s.self.Tenant)
	return err
}

func (s *station) assembleKeys(context.Context) error { return nil }

package workstation

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// setup is the section [setup], which ringfenced init writes.
type setup struct {
	AdminID          rings.ID  `toml:"admin_id"`
	AdminLogin       string    `toml:"admin_login"`
	AdminName        string    `toml:"admin_name"`
	InvitationSHA256 string    `toml:"invitation_sha256"`
	EdgeID           rings.ID  `toml:"edge_id"`
	EnrolmentSHA256  string    `toml:"enrolment_sha256"`
	Until            time.Time `toml:"until"`
}

// welcome expects the first admin and the first edge, unless they have come.
func (s *station) welcome(ctx context.Context) error {
	cfg := s.cfg.Setup
	if time.Now().After(cfg.Until) {
		return nil
	}
	secret, err := hex.DecodeString(cfg.EnrolmentSHA256)
	if err != nil || len(secret) != sha256.Size || cfg.AdminID.IsZero() || cfg.EdgeID.IsZero() {
		return errSetting.About("[setup] is not as ringfenced init wrote it; remove it")
	}
	first := wire.Account{ID: cfg.AdminID, AccountOrder: wire.AccountOrder{Login: cfg.AdminLogin, Name: cfg.AdminName}}
	if err := s.api.Access.Welcome(ctx, first, cfg.InvitationSHA256, cfg.Until); err != nil {
		return err
	}
	return s.api.Devices.Welcome(ctx, cfg.EdgeID, secret, cfg.Until)
}

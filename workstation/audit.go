package workstation

import "context"

// AuditConfig is the section [audit] of the settings.
type AuditConfig struct{}

func defaultAudit() AuditConfig { return AuditConfig{} }

func (s *station) assembleAudit(context.Context) error { return nil }

package cloud

import (
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/keyring"
)

// Config is a cloud worker's settings. docs/reference/settings.md describes each key.
type Config struct {
	LogLevel safelog.Level      `toml:"log_level"`
	TLS      pki.Files          `toml:"tls"`
	Keyring  keyring.Config     `toml:"keyring"`
	Temporal flow.Config        `toml:"temporal"`
	Ring2    objectstore.Config `toml:"ring2"`
	Ring3    objectstore.Config `toml:"ring3"`

	Release struct {
		// K is the least number of patients in a published group.
		K int `toml:"k"`
		// EpsilonBudget is the epsilon that all of the tenant's releases may spend.
		EpsilonBudget float64 `toml:"epsilon_budget"`
	} `toml:"release"`

	// Portal serves the public catalog, if Listen is set. Without a certificate it speaks plain HTTP.
	Portal struct {
		Listen   string `toml:"listen"`
		CertFile string `toml:"cert_file" path:"true"`
		KeyFile  string `toml:"key_file" path:"true"`
		// URL is where people reach it, if that is not the address that it listens on.
		URL string `toml:"url"`
	} `toml:"portal"`

	Metrics observe.Metrics `toml:"metrics"`
	Traces  observe.Traces  `toml:"traces"`

	// OnReady, if set, is called once with the catalog's host:port, or "" if it is not served.
	OnReady func(portal string) `toml:"-"`
}

// DefaultConfig returns the settings that a file need not name.
func DefaultConfig() Config {
	var cfg Config
	cfg.Release.K, cfg.Release.EpsilonBudget = 11, ledger.DefaultBudget
	return cfg
}

// LoadConfig reads a settings file over the defaults, then the environment
// variables that start with RINGFENCE_CLOUD_.
func LoadConfig(path string) (Config, error) {
	cfg := DefaultConfig()
	err := settings.Load(path, "RINGFENCE_CLOUD", &cfg)
	return cfg, err
}

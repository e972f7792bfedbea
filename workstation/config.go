package workstation

import (
	"cmp"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/recordings"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
)

// Config is the workstation's settings. docs/reference/settings.md describes each key.
// In an address to listen on, port 0 takes a free port.
type Config struct {
	DataDir      string `toml:"data_dir" path:"true"`
	SiteKeysFile string `toml:"site_keys_file" path:"true"`
	// AuthorityKeyFile holds the sealed key that signs the devices' certificates.
	AuthorityKeyFile string             `toml:"authority_key_file" path:"true"`
	LogLevel         safelog.Level      `toml:"log_level"`
	TLS              pki.Files          `toml:"tls"`
	Keyring          keyring.Config     `toml:"keyring"`
	Ring1            objectstore.Config `toml:"ring1"`
	Ring2            objectstore.Config `toml:"ring2"`

	// Catalog is on PostgreSQL if that is set, and in a SQLite file in DataDir otherwise.
	Catalog struct {
		Postgres postgres.Config `toml:"postgres"`
	} `toml:"catalog"`

	Gate gate.Config `toml:"gate"`

	Consent struct {
		// ResearchOptIn leaves a patient out of research until they have granted it. Otherwise they are in until they refuse.
		ResearchOptIn bool `toml:"research_opt_in"`
	} `toml:"consent"`

	Destinations []Destination    `toml:"destinations"`
	Retention    retention.Config `toml:"retention"`
	// ErasureLedger is a folder that a restore must leave alone. Unset, it is in DataDir.
	ErasureLedger string `toml:"erasure_ledger" path:"true"`

	Backup backup.Config `toml:"backup"`

	Audit    AuditConfig    `toml:"audit"`
	Keys     KeysConfig     `toml:"keys"`
	Releases ReleasesConfig `toml:"releases"`

	Intake struct {
		Listen string `toml:"listen"`
	} `toml:"intake"`

	Access access.Config `toml:"access"`

	Speech recordings.Config `toml:"speech"`

	DICOMweb struct {
		// Origins are the sites whose pages may call DICOMweb, with a token.
		Origins []string `toml:"origins"`
		// OHIFDir is a built copy of the OHIF viewer, to be served to those who have signed in.
		OHIFDir string `toml:"ohif_dir" path:"true"`
	} `toml:"dicomweb"`

	Webhooks feed.Config `toml:"webhooks"`

	Uploads struct {
		// Clamd is a socket's path, or host:port on loopback.
		Clamd string `toml:"clamd"`
	} `toml:"uploads"`

	Devices struct {
		CertificateLife time.Duration `toml:"certificate_life"`
	} `toml:"devices"`

	API struct {
		Listen   string    `toml:"listen"`
		Accounts []Account `toml:"accounts"`
	} `toml:"api"`

	// MQTT is an outside broker if Address is set, and the embedded one otherwise.
	MQTT struct {
		Address string `toml:"address"`
		Listen  string `toml:"listen"`
		// DynamicSecurity says that the outside broker is Mosquitto with that plugin, which can cut off a revoked device.
		DynamicSecurity bool `toml:"dynamic_security"`
	} `toml:"mqtt"`

	// Temporal is an outside server if Address is set, and the embedded one otherwise.
	Temporal struct {
		Address   string    `toml:"address"`
		Listen    string    `toml:"listen"`
		Namespace string    `toml:"namespace"`
		TLS       pki.Files `toml:"tls"`
		Plaintext bool      `toml:"plaintext"`

		APIKeyFile string `toml:"api_key_file" path:"true"`
	} `toml:"temporal"`

	Metrics observe.Metrics `toml:"metrics"`
	Traces  observe.Traces  `toml:"traces"`
	Setup   setup           `toml:"setup"`

	// OnReady, if set, is called once everything listens.
	OnReady func(Ready) `toml:"-"`
}

// An Account is one named user of the API.
type Account = api.Account

// Ready says where a running workstation is, each address as host:port.
type Ready struct {
	API, Intake, MQTT, Temporal string
	// AuditKey verifies the audit export.
	AuditKey string
}

// DefaultConfig returns the settings that a file need not name.
func DefaultConfig() Config {
	var cfg Config
	cfg.Audit, cfg.Keys, cfg.Releases = defaultAudit(), defaultKeys(), defaultReleases()
	cfg.Retention, cfg.Access = retention.Default(), access.Default()
	cfg.Backup.Every = time.Minute
	cfg.Gate.Profile = "safe-harbor"
	cfg.AuthorityKeyFile = "ca-key.sealed"
	cfg.Devices.CertificateLife = 365 * 24 * time.Hour
	cfg.API.Listen = "127.0.0.1:8443"
	cfg.Intake.Listen = "127.0.0.1:8444"
	cfg.MQTT.Listen = "127.0.0.1:8883"
	cfg.Temporal.Listen = "127.0.0.1:7233"
	cfg.Temporal.Namespace = flow.DefaultNamespace
	return cfg
}

// LoadConfig reads a settings file over the defaults, then the environment
// variables that start with RINGFENCE_WORKSTATION_.
func LoadConfig(path string) (Config, error) {
	cfg := DefaultConfig()
	err := settings.Load(path, "RINGFENCE_WORKSTATION", &cfg)
	return cfg, err
}

var errSetting = fault.New("bad_setting", "a setting is missing or does not fit", "correct it in the workstation's settings file")

func (cfg Config) validate() error {
	switch {
	case cfg.DataDir == "":
		return errSetting.About("data_dir is not set")
	case cfg.API.Listen == "" || cfg.Intake.Listen == "":
		// Go would take that for every interface.
		return errSetting.About("api.listen and intake.listen must not be empty")
	case cfg.Devices.CertificateLife < time.Second:
		return errSetting.About("devices.certificate_life must be at least a second")
	case cfg.MQTT.Address == "" && cfg.MQTT.Listen == "":
		return errSetting.About("set mqtt.address or mqtt.listen")
	case cfg.Temporal.Address == "" && cfg.Temporal.Listen == "":
		return errSetting.About("set temporal.address or temporal.listen")
	case cfg.Temporal.Address == "" && (cfg.Temporal.Plaintext || cfg.Temporal.APIKeyFile != "" || cfg.Temporal.TLS != pki.Files{}):
		return errSetting.About("temporal.tls, temporal.api_key_file and temporal.plaintext are for an outside server, and need temporal.address")
	case cfg.Temporal.Namespace == "":
		return errSetting.About("temporal.namespace must not be empty")
	}
	return cmp.Or(cfg.Retention.Check(), recordings.Check(cfg.Speech),
		backup.Check(cfg.Backup), cfg.checkApart(cfg.Backup.Data.Folder, cfg.Backup.Keys.Folder), api.CheckAccounts(cfg.API.Accounts))
}

func (cfg Config) temporalAt(address string) flow.Config {
	return flow.Config{Address: address, Namespace: cfg.Temporal.Namespace, TLS: cfg.Temporal.TLS, Plaintext: cfg.Temporal.Plaintext, APIKeyFile: cfg.Temporal.APIKeyFile}
}

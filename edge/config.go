package edge

import (
	"time"

	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/internal/settings"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Config is the edge's settings. docs/settings.md describes each key.
type Config struct {
	DataDir    string        `toml:"data_dir" path:"true"`
	LogLevel   safelog.Level `toml:"log_level"`
	Ring0Bytes int           `toml:"ring0_bytes"`
	TLS        pki.Files     `toml:"tls"`

	Workstation struct {
		URL           string `toml:"url"`
		IntakeKeyFile string `toml:"intake_key_file" path:"true"`
	} `toml:"workstation"`

	MQTT struct {
		Address   string        `toml:"address"`
		Heartbeat time.Duration `toml:"heartbeat"`
	} `toml:"mqtt"`

	Watch struct {
		Folder string        `toml:"folder" path:"true"`
		Settle time.Duration `toml:"settle"`
		Every  time.Duration `toml:"every"`
	} `toml:"watch"`

	DICOM struct {
		Listen string `toml:"listen"`
	} `toml:"dicom"`

	// OnReady, if set, is called once the edge takes captures, with the address
	// that it listens on for DICOM, or "".
	OnReady func(dicomAddress string) `toml:"-"`
}

// DefaultConfig returns the settings that a file need not name.
func DefaultConfig() Config {
	cfg := Config{Ring0Bytes: 4 << 20}
	cfg.MQTT.Heartbeat = 10 * time.Second
	cfg.Watch.Settle, cfg.Watch.Every = 2*time.Second, time.Second
	return cfg
}

// LoadConfig reads a settings file over the defaults, then the environment
// variables that start with RINGFENCE_EDGE_.
func LoadConfig(path string) (Config, error) {
	cfg := DefaultConfig()
	err := settings.Load(path, "RINGFENCE_EDGE", &cfg)
	return cfg, err
}

const leastRing0Bytes = 64 << 10

var errSetting = fault.New("bad_setting", "a setting is missing or out of range", "correct it in the edge's settings file")

func (cfg Config) validate() error {
	switch {
	case cfg.DataDir == "":
		return errSetting.About("data_dir is not set")
	case cfg.Ring0Bytes < leastRing0Bytes:
		return errSetting.About("ring0_bytes").With("least", leastRing0Bytes)
	case cfg.MQTT.Heartbeat <= 0:
		return errSetting.About("mqtt.heartbeat must be above zero")
	case cfg.Watch.Every <= 0 || cfg.Watch.Settle < 0:
		return errSetting.About("watch.every must be above zero, and watch.settle at least zero")
	case cfg.Watch.Folder != "" && durable.Inside(cfg.DataDir, cfg.Watch.Folder):
		return errSetting.About("data_dir lies inside watch.folder, so the edge would capture its own spool")
	}
	return nil
}

package edge

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/edge/internal/ambient"
	"github.com/ringfence/ringfence/edge/internal/desk"
	"github.com/ringfence/ringfence/edge/internal/sensors"
	"github.com/ringfence/ringfence/internal/imaging/dimse"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Config is the edge's settings. docs/reference/edge.md describes each key.
type Config struct {
	DataDir    string        `toml:"data_dir" path:"true"`
	LogLevel   safelog.Level `toml:"log_level"`
	Ring0Bytes int           `toml:"ring0_bytes"`
	TLS        pki.Files     `toml:"tls"`

	Spool struct {
		AllowUnencrypted bool  `toml:"allow_unencrypted"`
		ReserveBytes     int64 `toml:"reserve_bytes"`
	} `toml:"spool"`

	Workstation struct {
		URL            string        `toml:"url"`
		IntakeKeyFile  string        `toml:"intake_key_file" path:"true"`
		BytesPerSecond int           `toml:"bytes_per_second"`
		GiveWay        time.Duration `toml:"give_way"`
	} `toml:"workstation"`

	MQTT struct {
		Address   string        `toml:"address"`
		Heartbeat time.Duration `toml:"heartbeat"`
	} `toml:"mqtt"`

	Watch struct {
		Folder string        `toml:"folder" path:"true"`
		Settle time.Duration `toml:"settle"`
		Every  time.Duration `toml:"every"`
		Delete bool          `toml:"delete"`
	} `toml:"watch"`

	DICOM struct {
		Listen  string    `toml:"listen"`
		Title   string    `toml:"title"`
		Callers []Caller  `toml:"callers"`
		TLS     pki.Files `toml:"tls"`
	} `toml:"dicom"`

	HTTP struct {
		Listen       string        `toml:"listen"`
		SessionLife  time.Duration `toml:"session_life"`
		IdleSignOut  time.Duration `toml:"idle_sign_out"`
		OfflineLimit time.Duration `toml:"offline_limit"`
		Accounts     []Account     `toml:"accounts"`
		TLS          pki.Files     `toml:"tls"`
	} `toml:"http"`

	Sensors struct {
		Address   string        `toml:"address"`
		Topic     string        `toml:"topic"`
		Window    time.Duration `toml:"window"`
		Batch     int           `toml:"batch"`
		Plaintext bool          `toml:"plaintext"`
		TLS       pki.Files     `toml:"tls"`
	} `toml:"sensors"`

	Zones ambient.Limits `toml:"zones"`

	// OnReady, if set, is called once the edge takes captures, with the address
	// that it listens on for DICOM, or "".
	OnReady func(dicomAddress string) `toml:"-"`
	// OnDesk, if set, is called before that with the desk's URL, if there is a desk.
	OnDesk func(url string) `toml:"-"`

	// file is where [LoadConfig] found the settings, and text what it held.
	file string
	text []byte
}

// A Caller is a scanner that may send.
type Caller = dimse.Caller

// An Account is an operator or a camera that may use the edge's HTTP API.
type Account = desk.Account

// DefaultConfig returns the settings that a file need not name.
func DefaultConfig() Config {
	cfg := Config{Ring0Bytes: 4 << 20}
	cfg.Spool.ReserveBytes = 256 << 20
	cfg.MQTT.Heartbeat = 10 * time.Second
	cfg.Watch.Settle, cfg.Watch.Every = 2*time.Second, time.Second
	cfg.HTTP.SessionLife, cfg.HTTP.IdleSignOut, cfg.HTTP.OfflineLimit = time.Hour, 15*time.Minute, 4*time.Hour
	cfg.Sensors.Topic, cfg.Sensors.Window, cfg.Sensors.Batch = "sensors/#", 5*time.Second, 20
	cfg.Zones = ambient.Limits{
		Window: time.Minute, LongestClip: time.Minute, LongestRecording: 4 * time.Hour, LongestRetention: 30 * 24 * time.Hour,
	}
	return cfg
}

// LoadConfig reads a settings file over the defaults, then the environment
// variables that start with RINGFENCE_EDGE_.
func LoadConfig(path string) (Config, error) {
	cfg := DefaultConfig()
	cfg.file = path
	cfg.text, _ = os.ReadFile(path) // if it fails, so does the next
	err := settings.Load(path, "RINGFENCE_EDGE", &cfg)
	return cfg, err
}

const (
	leastRing0Bytes     = 64 << 10
	leastBytesPerSecond = 4 << 10
	longestSensorWindow = 10 * time.Second
)

var errSetting = fault.New("bad_setting", "a setting is missing or out of range", "correct it in the edge's settings file")

func (cfg Config) validate() error {
	switch limit := cfg.Workstation.BytesPerSecond; {
	case cfg.DataDir == "":
		return errSetting.About("data_dir is not set")
	case cfg.Ring0Bytes < leastRing0Bytes:
		return errSetting.About("ring0_bytes").With("least", leastRing0Bytes)
	case cfg.Spool.ReserveBytes < 0:
		return errSetting.About("spool.reserve_bytes").With("least", 0)
	case limit != 0 && limit < leastBytesPerSecond:
		return errSetting.About("workstation.bytes_per_second is 0 for no cap, or else").With("least", leastBytesPerSecond)
	case cfg.MQTT.Heartbeat <= 0:
		return errSetting.About("mqtt.heartbeat must be above zero")
	case cfg.Watch.Every <= 0 || cfg.Watch.Settle < 0:
		return errSetting.About("watch.every must be above zero, and watch.settle at least zero")
	case cfg.Watch.Folder != "" && (durable.Inside(cfg.DataDir, cfg.Watch.Folder) || durable.Inside(cfg.TLS.Key, cfg.Watch.Folder)):
		return errSetting.About("data_dir or tls.key_file lies inside watch.folder, so the edge would capture its own files")
	case cfg.Watch.Folder != "" && durable.Inside(cfg.Watch.Folder, cfg.spoolDir()):
		return errSetting.About("watch.folder lies inside the spool")
	case cfg.Zones.Window < time.Second || cfg.Zones.Window > time.Hour:
		return errSetting.About("zones.window must be from 1s to 1h")
	}
	return cmp.Or(cfg.validateDICOM(), cfg.validateHTTP(), cfg.validateSensors())
}

func (cfg Config) spoolDir() string { return filepath.Join(cfg.DataDir, "spool") }

func (cfg Config) validateDICOM() error {
	if len(cfg.DICOM.Title) > dimse.LongestTitle {
		return errSetting.About("dicom.title is over 16 characters")
	}
	for i, caller := range cfg.DICOM.Callers {
		_, _, addressErr := net.SplitHostPort(caller.ReportTo)
		if strings.TrimSpace(caller.Title) == "" || len(caller.Title) > dimse.LongestTitle || caller.ReportTo != "" && addressErr != nil {
			return errSetting.About("each of dicom.callers needs a title of up to 16 characters, and any report_to as host:port").With("entry", int64(i+1))
		}
	}
	return nil
}

func (cfg Config) validateHTTP() error {
	switch {
	case cfg.HTTP.SessionLife <= 0:
		return errSetting.About("http.session_life must be above zero")
	case cfg.HTTP.IdleSignOut < time.Second || cfg.HTTP.OfflineLimit < time.Second:
		return errSetting.About("http.idle_sign_out and http.offline_limit must be at least 1s")
	case cfg.HTTP.Listen != "" && cfg.HTTP.TLS.Certificate == "" && !pki.IsLoopback(cfg.HTTP.Listen):
		return errSetting.About("http.listen is not on loopback, so it needs http.tls.cert_file and http.tls.key_file")
	}
	return validateAccounts(cfg.HTTP.Accounts)
}

func validateAccounts(accounts []Account) error {
	for i, account := range accounts {
		hash, err := hex.DecodeString(account.TokenSHA256)
		repeated := slices.ContainsFunc(accounts[:i], func(earlier Account) bool {
			return earlier.ID == account.ID || strings.EqualFold(earlier.TokenSHA256, account.TokenSHA256)
		})
		if err != nil || len(hash) != sha256.Size || repeated || account.ID.IsZero() || account.Name == "" ||
			account.Role != desk.RoleOperator && account.Role != desk.RoleCamera {
			return errSetting.About("each of http.accounts needs a name, the role operator or camera, and its own id and token_sha256").With("entry", int64(i+1))
		}
		if desk.OpticsOf(account).Check() != nil {
			return wire.ErrOptics.About("in http.accounts").With("entry", int64(i+1))
		}
	}
	return nil
}

func (cfg Config) validateSensors() error {
	switch s := cfg.Sensors; {
	case s.Address == "":
		return nil
	case s.Address == cfg.MQTT.Address:
		return errSetting.About("sensors.address needs a broker of its own, which keeps nothing on disk")
	case s.Plaintext && (!pki.IsLoopback(s.Address) || s.TLS != pki.Files{}):
		return errSetting.About("sensors.plaintext is for a broker on loopback, without sensors.tls")
	case s.Topic == "":
		return errSetting.About("sensors.topic must not be empty")
	case s.Window <= 0 || s.Window > longestSensorWindow:
		return errSetting.About("sensors.window must be above zero and at most 10s, since readings wait in Ring 0")
	case s.Batch < 1 || s.Batch > sensors.MaxBatch:
		return errSetting.About("sensors.batch").With("least", 1).With("most", sensors.MaxBatch)
	}
	return nil
}

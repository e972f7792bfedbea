package gate

import (
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ringfence/ringfence/hardware/devices"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
)

var errProfile = fault.New(policy.ReasonKeepsIdentity, "gate.profile keeps identity, so its output cannot go to Ring 2",
	"set gate.profile to safe-harbor, or another that removes identity")

var errQuiet = fault.New("bad_setting", "gate.quiet_time is negative or over an hour", "give a time such as 10s in the workstation's settings file")

var errFaces = fault.New("bad_setting", "gate.faces is neither hold nor deface", "give one of the two in the workstation's settings file")

// Config is the section [gate] of the settings.
type Config struct {
	// Profile is a built-in profile's name, or a profile file. Empty means safe-harbor.
	Profile     string `toml:"profile"`
	DevicesFile string `toml:"devices_file" path:"true"`
	// Images are the modalities whose cleared images go to Ring 2.
	Images []string       `toml:"images"`
	Model  features.Model `toml:"model"`
	// Faces is "hold", or "deface" to remove the face of a series without waiting for a reviewer. Empty means hold.
	Faces string `toml:"faces"`
	// QuietTime is how long a series waits for more while its sender has not finished. 0 means the default.
	QuietTime time.Duration `toml:"quiet_time"`
}

// Rules are a [Config], checked and loaded.
type Rules struct {
	cfg     Config
	profile *deid.Profile
	devices *devices.Profiles
	// methods stands for all that the gate measures by.
	methods string
	// decoding bounds how many captures have a frame in memory, or a program running.
	decoding *semaphore.Weighted
	// surveying lets one series at a time have a fine volume in memory.
	surveying *semaphore.Weighted
}

// Load refuses settings that the gate could not work with.
func (cfg Config) Load() (*Rules, error) {
	if cfg.QuietTime < 0 || cfg.QuietTime > time.Hour {
		return nil, errQuiet
	}
	if !slices.Contains([]string{"", "hold", "deface"}, cfg.Faces) {
		return nil, errFaces
	}
	profile, err := deid.Load(cfg.Profile)
	if err != nil {
		return nil, fault.Wrap(err, "load gate.profile")
	}
	if profile.KeepsIdentity() {
		return nil, errProfile
	}
	known, err := devices.Load(cfg.DevicesFile)
	if err != nil {
		return nil, fault.Wrap(err, "load gate.devices_file")
	}
	if err := cfg.Model.Check(); err != nil {
		return nil, err
	}
	return &Rules{cfg, profile, known, features.Edition(cfg.Model), semaphore.NewWeighted(int64(2 * runtime.GOMAXPROCS(0))), semaphore.NewWeighted(1)}, nil
}

func (r *Rules) allowsImage(modality string) bool {
	return slices.ContainsFunc(r.cfg.Images, func(allowed string) bool { return strings.EqualFold(allowed, modality) })
}

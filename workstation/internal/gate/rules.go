package gate

import (
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
)

var errProfile = fault.New(policy.ReasonKeepsIdentity, "gate.profile keeps identity, so its output cannot go to Ring 2",
	"set gate.profile to safe-harbor, or another that removes identity")

// Config is the section [gate] of the settings.
type Config struct {
	// Profile is a built-in profile's name, or a profile file. Empty means safe-harbor.
	Profile string `toml:"profile"`
}

// Rules are a [Config], checked and loaded.
type Rules struct {
	profile *deid.Profile
}

// Load refuses settings that the gate could not work with.
func (cfg Config) Load() (*Rules, error) {
	profile, err := deid.Load(cfg.Profile)
	if err != nil {
		return nil, fault.Wrap(err, "load gate.profile")
	}
	if profile.KeepsIdentity() {
		return nil, errProfile
	}
	return &Rules{profile: profile}, nil
}

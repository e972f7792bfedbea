package workstation

import "context"

// ReleasesConfig is the section [releases] of the settings.
type ReleasesConfig struct{}

func defaultReleases() ReleasesConfig { return ReleasesConfig{} }

func (s *station) assembleReleases(context.Context) error { return nil }

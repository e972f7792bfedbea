// Package ambient governs the zones in which a microphone or a camera is always
// on. Raw sound and pictures pass through Ring 0 and are wiped. What leaves is a
// level for each second, unless a named person asks for a clip or a recording of sound.
package ambient

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// The modalities of a zone.
const (
	Audio  rings.Code = "audio"
	Camera rings.Code = "camera"
)

const (
	fileVersion = 1
	maxZones    = 64
	longestName = 60
)

// Why a step is refused.
var (
	ErrNoZone   = fault.New("no_such_zone", "there is no such zone", "choose one from the list of zones")
	ErrModality = fault.New("bad_modality", "a zone's modality is audio or camera", "name one of them")
	ErrName     = fault.New("bad_zone_name", "a zone's name is one line of at most 60 characters", "name it after its room")
	ErrNoText   = fault.New("no_text", "the notice has no text", "send the words that people are shown")

	errNoNotice     = fault.New("no_consent_notice", "the zone has no consent notice on record", "put on record the words that patients are shown")
	errNoDisclosure = fault.New("no_staff_disclosure", "the zone has no staff disclosure on record", "put on record the words that staff were told")
	errInactive     = fault.New("zone_inactive", "the zone is not active", "have an operator activate it")
	errActive       = fault.New("zone_active", "the zone is active", "deactivate it first")
	errTooMany      = fault.New("too_many_zones", "the edge has too many zones", "remove one").With("limit", maxZones)
	errFile         = fault.New("zones_file", "cannot read the edge's zones", "restore zones.json, or delete it and set the zones up again")
)

// A Refusal is a step that the zone's state does not allow. It has been audited.
type Refusal struct{ error }

func (r Refusal) Unwrap() error { return r.error }

// An Attestation is someone's statement that a text has been put before people.
type Attestation struct {
	Actor  rings.ID  `json:"actor"`
	Time   time.Time `json:"time"`
	SHA256 string    `json:"sha256"`
}

// A Zone is one room's microphone or camera.
type Zone struct {
	ID              rings.ID    `json:"id"`
	Name            string      `json:"name,omitempty"`
	Modality        rings.Code  `json:"modality"`
	ConsentNotice   Attestation `json:"consent_notice,omitzero"`
	StaffDisclosure Attestation `json:"staff_disclosure,omitzero"`
	Active          bool        `json:"active"`
}

func (z Zone) mayActivate() error {
	switch {
	case z.ConsentNotice.Actor.IsZero():
		return errNoNotice
	case z.StaffDisclosure.Actor.IsZero():
		return errNoDisclosure
	}
	return nil
}

// Limits are the section [zones] of the settings.
type Limits struct {
	// Window is how much of a stream one capture of events covers.
	Window           time.Duration `toml:"window"`
	LongestClip      time.Duration `toml:"longest_clip"`
	LongestRecording time.Duration `toml:"longest_recording"`
	LongestRetention time.Duration `toml:"longest_retention"`
}

// Zones is safe for concurrent use. Call [Zones.Load] first.
type Zones struct {
	Limits
	File    string
	Spool   *spool.Spool
	Journal *journal.Journal
	Log     *safelog.Logger

	mu    sync.Mutex
	zones []Zone
	feeds map[rings.ID]*feed
}

type file struct {
	Version int    `json:"version"`
	Zones   []Zone `json:"zones"`
}

// Load reads the zones, which keep their state over a restart.
func (z *Zones) Load() error {
	z.feeds = map[rings.ID]*feed{}
	text, err := os.ReadFile(z.File)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var stored file
	if err != nil || json.Unmarshal(text, &stored) != nil || stored.Version != fileVersion ||
		slices.ContainsFunc(stored.Zones, func(zone Zone) bool { return zone.Active && zone.mayActivate() != nil }) {
		return errFile.About(z.File).Because(err)
	}
	z.zones = stored.Zones
	return nil
}

// List returns every zone.
func (z *Zones) List() []Zone {
	z.mu.Lock()
	defer z.mu.Unlock()
	return append([]Zone{}, z.zones...)
}

// Shown returns every zone, with what it is doing now.
func (z *Zones) Shown() []wire.DeskZone {
	z.mu.Lock()
	defer z.mu.Unlock()
	all := make([]wire.DeskZone, len(z.zones))
	for i, zone := range z.zones {
		running := z.feeds[zone.ID]
		shown := wire.DeskZone{
			ID: zone.ID, Name: cmp.Or(zone.Name, "Zone "+zone.ID.String()[:8]), Modality: zone.Modality, Active: zone.Active, Streaming: running != nil,
			Noticed: !zone.ConsentNotice.Actor.IsZero(), Disclosed: !zone.StaffDisclosure.Actor.IsZero(),
		}
		if running != nil {
			if current := running.take.Load(); current != nil {
				shown.Taking = current.details.Kind
			}
		}
		shown.Doing = doing(shown)
		all[i] = shown
	}
	return all
}

func doing(zone wire.DeskZone) string {
	switch {
	case !zone.Noticed || !zone.Disclosed:
		return "Off, until patients and staff have been told."
	case !zone.Active:
		return "Off."
	case !zone.Streaming:
		return "On, but nothing is being sent to it."
	case zone.Taking != "":
		return "Making a " + string(zone.Taking) + "."
	case zone.Modality == Camera:
		return "On. It keeps a measure of motion, and never a picture."
	}
	return "On. It keeps the level of sound alone."
}

func (z *Zones) find(id rings.ID) (Zone, error) {
	for _, zone := range z.zones {
		if zone.ID == id {
			return zone, nil
		}
	}
	return Zone{}, ErrNoZone
}

func (z *Zones) event(subtype rings.Code, actor policy.Actor, zone Zone) audit.Event {
	event := z.Journal.Action(subtype, actor, zone.ID)
	event.Destination, event.Payload.Zone, event.Payload.Modality = zone.Modality, zone.ID, zone.Modality
	return event
}

func (z *Zones) refuse(event audit.Event, why error) error {
	return cmp.Or[error](z.Journal.Record(event.Stopped(policy.OutcomeRefused, fault.CodeOf(why))), Refusal{why})
}

// save audits a change, and then makes it.
func (z *Zones) save(zones []Zone, event audit.Event) error {
	text, err := json.Marshal(file{fileVersion, zones})
	if err == nil {
		err = z.Journal.Record(event)
	}
	if err == nil {
		err = fault.Wrap(durable.WriteFile(z.File, text), "store the zones")
	}
	if err == nil {
		z.zones = zones
	}
	return err
}

// change applies edit to one zone. An edit that empties the zone removes it.
func (z *Zones) change(subtype rings.Code, actor policy.Actor, id rings.ID, edit func(*Zone) error) (Zone, error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	zones := slices.Clone(z.zones)
	at := slices.IndexFunc(zones, func(zone Zone) bool { return zone.ID == id })
	if at < 0 {
		return Zone{}, ErrNoZone
	}
	event := z.event(subtype, actor, zones[at])
	if err := edit(&zones[at]); err != nil {
		return Zone{}, z.refuse(event, err)
	}
	changed := zones[at]
	return changed, z.save(slices.DeleteFunc(zones, func(zone Zone) bool { return zone.ID.IsZero() }), event)
}

// Create adds an inactive zone.
func (z *Zones) Create(actor policy.Actor, modality rings.Code, name string) (Zone, error) {
	if modality != Audio && modality != Camera {
		return Zone{}, ErrModality
	}
	if name = strings.TrimSpace(name); utf8.RuneCountInString(name) > longestName || strings.ContainsFunc(name, unicode.IsControl) {
		return Zone{}, ErrName
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	zone := Zone{ID: rings.NewID(), Name: name, Modality: modality}
	event := z.event(wire.EventZoneCreated, actor, zone)
	if len(z.zones) >= maxZones {
		return Zone{}, z.refuse(event, errTooMany)
	}
	return zone, z.save(append(slices.Clone(z.zones), zone), event)
}

// Attest puts a text on record: [wire.EventConsentNotice] or [wire.EventStaffDisclosure].
func (z *Zones) Attest(which rings.Code, actor policy.Actor, id rings.ID, text string) (Zone, error) {
	if strings.TrimSpace(text) == "" {
		return Zone{}, ErrNoText
	}
	sum := sha256.Sum256([]byte(text))
	return z.change(which, actor, id, func(zone *Zone) error {
		field := &zone.StaffDisclosure
		if which == wire.EventConsentNotice {
			field = &zone.ConsentNotice
		}
		*field = Attestation{actor.ID, time.Now().UTC(), hex.EncodeToString(sum[:])}
		return nil
	})
}

// Activate lets a zone take a stream, if both texts are on record.
func (z *Zones) Activate(actor policy.Actor, id rings.ID) (Zone, error) {
	return z.change(wire.EventZoneActivated, actor, id, func(zone *Zone) error {
		zone.Active = true
		return zone.mayActivate()
	})
}

// Deactivate ends a zone's stream and any recording of it.
func (z *Zones) Deactivate(actor policy.Actor, id rings.ID) (Zone, error) {
	return z.change(wire.EventZoneDeactivated, actor, id, func(zone *Zone) error {
		// At once, even if the disk then refuses the change.
		z.zones[slices.Index(z.zones, *zone)].Active = false
		zone.Active = false
		if running := z.feeds[id]; running != nil {
			running.ended.Store(true)
		}
		return nil
	})
}

// Remove forgets a zone that is not active.
func (z *Zones) Remove(actor policy.Actor, id rings.ID) (Zone, error) {
	return z.change(wire.EventZoneRemoved, actor, id, func(zone *Zone) error {
		if zone.Active {
			return errActive
		}
		*zone = Zone{}
		return nil
	})
}

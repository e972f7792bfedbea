package edge

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/edge/internal/desk"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const accountPrefix = "account "

// auditedSettings is settings.json: a hash of each setting and of each account, as they were last audited.
type auditedSettings struct {
	Version int               `json:"version"`
	Digests map[string]string `json:"digests"`
}

func (cfg Config) digests() (map[string]string, error) {
	accounts := cfg.HTTP.Accounts
	cfg.HTTP.Accounts = nil
	values, err := settings.Values(cfg)
	for _, account := range accounts {
		if err == nil {
			values[accountPrefix+account.ID.String()], err = json.Marshal(account)
		}
	}
	digests := map[string]string{}
	for name, value := range values {
		sum := sha256.Sum256(value)
		digests[name] = hex.EncodeToString(sum[:])
	}
	return digests, err
}

// auditSettings queues an event for each setting and each account that differs from the last call. None holds a value.
func (a *agent) auditSettings(cfg Config) error {
	now, err := cfg.digests()
	if err != nil {
		return err
	}
	path, system := filepath.Join(cfg.DataDir, "settings.json"), a.journal.System()
	var before auditedSettings
	var events []audit.Event
	if text, err := os.ReadFile(path); err != nil || json.Unmarshal(text, &before) != nil || len(before.Digests) == 0 {
		// The log shows that there was nothing to compare with, so deleting the file hides no change unseen.
		before.Digests, events = now, append(events, a.journal.Action(wire.EventSettingsRecorded, system, a.device.ID))
	}
	either := maps.Clone(before.Digests)
	maps.Copy(either, now)
	for _, name := range slices.Sorted(maps.Keys(either)) {
		if before.Digests[name] == now[name] {
			continue
		}
		event := a.journal.Action(wire.EventSettingChanged, system, a.device.ID)
		event.Payload.Setting = name
		if id, err := rings.ParseID(strings.TrimPrefix(name, accountPrefix)); err == nil {
			event = a.journal.Action(wire.EventEdgeAccount, system, id)
			if at := slices.IndexFunc(cfg.HTTP.Accounts, func(account Account) bool { return account.ID == id }); at >= 0 {
				event.Payload.Role = cfg.HTTP.Accounts[at].Role
			}
		}
		events = append(events, event)
	}
	for batch := range slices.Chunk(events, wire.MaxBatch) {
		if err := a.journal.Record(batch...); err != nil {
			return err
		}
	}
	text, err := json.Marshal(auditedSettings{wire.Version, now})
	if err != nil || len(events) == 0 {
		return err
	}
	return fault.Wrap(durable.WriteFile(path, text), "note the settings")
}

// followAccounts takes up the accounts of the settings file within a heartbeat of a change, so that a removed token
// stops working without a restart. Every other setting waits for one.
func (a *agent) followAccounts(ctx context.Context, front *desk.Desk) error {
	cfg, seen, audited := a.cfg, a.cfg.text, true
	for task.Sleep(ctx, cfg.MQTT.Heartbeat) {
		if text, err := os.ReadFile(cfg.file); err == nil && !bytes.Equal(text, seen) {
			seen = text
			changed, err := LoadConfig(cfg.file)
			if err == nil {
				err = validateAccounts(changed.HTTP.Accounts)
			}
			if err != nil {
				a.log.Error("the settings file has changed and cannot be used, so the accounts stay as they were", safelog.Err(err))
				continue
			}
			cfg.HTTP.Accounts, audited = changed.HTTP.Accounts, false
			front.SetAccounts(cfg.HTTP.Accounts)
		}
		// A full disk delays the event, and never a removal.
		audited = audited || a.auditSettings(cfg) == nil
	}
	return nil
}

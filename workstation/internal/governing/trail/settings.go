package trail

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
)

const accountPrefix = "account "

// NoteSettings records an event for each setting and each account that differs
// from the last call. Values are kept only as hashes under key.
func (t *Trail) NoteSettings(ctx context.Context, key rings.Key, values map[string][]byte, roles map[rings.ID]rings.Code) error {
	return t.noteSettings(ctx, t.Site, "", key, values, roles)
}

// NoteWorkerSettings is [Trail.NoteSettings] for a cloud worker of the tenant.
func (t *Trail) NoteWorkerSettings(ctx context.Context, key rings.Key, worker rings.ID, values map[string][]byte) error {
	return t.noteSettings(ctx, audit.Source{Tenant: t.Site.Tenant, Device: worker}, worker.String(), key, values, nil)
}

func (t *Trail) noteSettings(ctx context.Context, source audit.Source, scope string, key rings.Key, values map[string][]byte, roles map[rings.ID]rings.Code) error {
	t.noting.Lock()
	defer t.noting.Unlock()
	before, err := t.Catalog.SettingDigests(ctx, scope)
	if err != nil {
		return err
	}
	now := map[string]string{}
	for name, value := range values {
		now[name] = string(key.MAC([]byte(name), value))
	}
	for account, role := range roles {
		now[accountPrefix+account.String()] = string(key.MAC([]byte(role)))
	}
	if len(before) == 0 {
		event := source.Event(audit.TypeAction, "settings_recorded", source.System(), rings.Ref{})
		return t.Catalog.SetSettingDigests(ctx, scope, now, event)
	}
	either := maps.Clone(before)
	maps.Copy(either, now)
	var events []audit.Event
	for _, name := range slices.Sorted(maps.Keys(either)) {
		if before[name] == now[name] {
			continue
		}
		event := source.Event(audit.TypeAction, "setting_changed", source.System(), rings.Ref{})
		if account, err := rings.ParseID(strings.TrimPrefix(name, accountPrefix)); err == nil {
			event.Type, event.Subtype, event.Payload = audit.TypeRoleChanged, "account_changed", audit.Payload{Other: account, Role: roles[account]}
			event.Target, event.TargetKind = t.Catalog.Ref(rings.Local, account), "user"
		} else {
			event.Payload.Setting = name
		}
		events = append(events, event)
	}
	if len(events) == 0 {
		return nil
	}
	return t.Catalog.SetSettingDigests(ctx, scope, now, events...)
}

package edge

import (
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestEachChangedSettingAndAccountIsAnEvent(t *testing.T) {
	b, camera := NewBox(t), "http.accounts = [{id = '"+rings.NewID().String()+"', role = 'camera'}]\n"
	a := &agent{journal: b.Journal, device: &pki.Device{Identity: pki.Identity{ID: b.Journal.Device}}}
	for _, step := range [][]string{
		{"dicom.callers = [{title = 'CT', from = '192.0.2.7'}]", "settings_recorded "},
		{"dicom.callers = [{title = 'CT', from = '192.0.2.7'}] # a comment"},
		{"dicom.callers = [{title = 'CT', from = '192.0.2.0/24'}]", "setting_changed dicom.callers"},
		{camera + "spool.allow_unencrypted = true", "edge_account_changed camera", "setting_changed dicom.callers", "setting_changed spool.allow_unencrypted"},
		{"spool.allow_unencrypted = true\nhttp.offline_limit = '9h'", "edge_account_changed ", "setting_changed http.offline_limit"},
	} {
		cfg := DefaultConfig()
		cfg.DataDir = b.Dir
		Must(0, settings.Decode([]byte(step[0]), &cfg))
		Must(0, a.auditSettings(cfg))
		var got []string
		Must(0, b.Journal.Replay(func(events []audit.Event) error {
			for _, event := range events {
				got = append(got, string(event.Subtype)+" "+event.Payload.Setting+string(event.Payload.Role))
			}
			return nil
		}))
		if !slices.Equal(got, step[1:]) {
			t.Errorf("%s: %q", step[0], got)
		}
	}
}

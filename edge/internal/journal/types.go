package journal

import (
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func typeOf(subtype rings.Code) audit.Type {
	switch subtype {
	case wire.EventZoneActivated, wire.EventZoneDeactivated:
		return audit.TypeZoneActivated
	case wire.EventClipRetained:
		return audit.TypeClipRetained
	case wire.EventRecordingStarted:
		return audit.TypeRecordingStarted
	case wire.EventSessionSeen, wire.EventWorklistRead:
		return audit.TypeView
	case wire.EventDeskUnlock:
		return audit.TypeLogin
	case wire.EventDeskSignOut:
		return audit.TypeLogout
	case wire.EventEdgeAccount:
		return audit.TypeRoleChanged
	}
	return audit.TypeAction
}

package devices

import (
	"testing"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestTheBoardKeepsEachDevicesLatestSoundStatus(t *testing.T) {
	var board Board
	tenant, device := rings.NewID(), rings.NewID()
	topic := wire.StatusTopic(tenant, device)
	for _, message := range [][2]string{
		{topic, `{"version": 1, "backlog": 1}`},
		{topic, `{"version": 1, "backlog": 2}`},
		{topic, `{"version": 2, "backlog": 3}`},
		{topic, `{"version": 1, "backlog": "four"}`},
		{wire.StatusTopic(rings.NewID(), device), `{"version": 1, "backlog": 5}`},
		{wire.StatusFilter(tenant), `{"version": 1, "backlog": 6}`},
	} {
		board.note(tenant, message[0], []byte(message[1]))
	}
	if got := board.Devices(); len(got) != 1 || got[0].ID != device || got[0].Status.Backlog != 2 {
		t.Errorf("got %+v", got)
	}
}

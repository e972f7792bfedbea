package devices

import (
	"errors"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

func newBoard(t *testing.T) *Board {
	site := audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	rows := Must(catalog.Open(t.Context(), filepath.Join(t.TempDir(), "catalog.db"), site.Tenant))
	t.Cleanup(func() { _ = rows.Close() })
	board := &Board{Site: site, Catalog: rows, Authority: Must(pki.NewAuthority()), CertificateLife: time.Hour}
	Must(0, board.Load(t.Context()))
	return board
}

func TestTheBoardKeepsEachDevicesLatestSoundStatus(t *testing.T) {
	board := newBoard(t)
	tenant, device := board.Site.Tenant, rings.NewID()
	topic := wire.StatusTopic(tenant, device)
	for _, message := range [][2]string{
		{topic, `{"version": 1, "backlog": 1}`},
		{topic, `{"version": 1, "backlog": 2}`},
		{topic, `{"version": 2, "backlog": 3}`},
		{topic, `{"version": 1, "backlog": "four"}`},
		{wire.StatusTopic(rings.NewID(), device), `{"version": 1, "backlog": 5}`},
		{wire.StatusFilter(tenant), `{"version": 1, "backlog": 6}`},
	} {
		board.note(t.Context(), tenant, message[0], []byte(message[1]))
	}
	Must(0, board.Revoke(t.Context(), board.Site.System(), device))
	board.note(t.Context(), tenant, topic, []byte(`{"version": 1, "backlog": 7}`))
	if got := board.Devices(); len(got) != 1 || got[0].ID != device || got[0].Status.Backlog != 2 {
		t.Errorf("got %+v", got)
	}
}

func TestATokenWorksOnceAndInTimeAndNeverForARevokedDevice(t *testing.T) {
	board, ctx := newBoard(t), t.Context()
	invite := func(device rings.ID, life time.Duration) wire.Enrolment {
		return Must(board.Invite(ctx, board.Site.System(), device, life))
	}
	enrol := func(enrolment wire.Enrolment) error {
		_, request, _ := pki.NewRequest()
		token := Must(wire.ParseEnrolmentToken(enrolment.Token))
		_, err := board.Enrol(ctx, wire.Enrol{Secret: token.Secret[:], Request: request})
		return err
	}
	first := invite(rings.ID{}, time.Hour)
	if once, twice, late := enrol(first), enrol(first), enrol(invite(rings.ID{}, -time.Hour)); once != nil || !errors.Is(twice, ErrToken) || !errors.Is(late, ErrToken) {
		t.Errorf("once: %v; twice: %v; late: %v", once, twice, late)
	}
	again := invite(first.Device, time.Hour)
	Must(0, board.Revoke(ctx, board.Site.System(), first.Device))
	Must(0, board.Load(ctx))
	if err := enrol(again); !errors.Is(err, ErrRevoked) {
		t.Errorf("after a revocation and a restart: %v", err)
	}
}

package desks

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

func TestTheDeskListsTodaysPatientsAndSearchesTheRest(t *testing.T) {
	c, ctx, edge := officetest.NewClinic(t), t.Context(), rings.NewID()
	control := Must(access.Open(ctx, access.Config{}, []access.Token{{ID: rings.NewID(), Role: wire.RoleAdmin, TokenSHA256: wire.TokenHash("t")}}, c.Patients, c.Log))
	d := Desks{control, c.Rights.Library}
	code := Must(d.DeskCode(ctx, Must(d.Authenticate(ctx, access.Proof{Bearer: "t"}))))
	ticket := Must(d.SignInAt(ctx, edge, wire.SignIn{Code: code.Code})).Ticket
	register := func(id, name string) {
		_, _, err := c.Patients.Register(ctx, c.Admin, patients.IdentityOf(wire.PatientIdentity{ID: id, Name: name}))
		Must(0, err)
	}
	register("1", "EARLIER^EVE")
	imaged := Must(c.Patients.Patient(ctx, c.Add(officetest.Slice(1, 1)).Patient)).Identity.ID.Reveal()
	Must(0, c.Exec("UPDATE patients SET registered = 0"))
	register("2", "FIRST^FAY")
	register("", "NAMELESS^NED")
	register("3", "SECOND^SAM")
	find := func(text string) (ids []string) {
		for _, patient := range Must(d.Patients(ctx, edge, wire.DeskQuery{Ticket: ticket, Text: text, Since: time.Now().Add(-time.Hour)})).Patients {
			ids = append(ids, patient.ID)
		}
		return ids
	}
	if today, found := find(""), find("earl"); !slices.Equal(today, []string{"3", "2", imaged}) || !slices.Equal(found, []string{"1"}) {
		t.Errorf("today %q, and found %q", today, found)
	}
	if shown := slices.DeleteFunc(c.Audit(), func(line string) bool { return line != "patient_found allowed" }); len(shown) != 4 {
		t.Errorf("audited %q", c.Audit())
	}
	for n := range mostListed {
		register(fmt.Sprint("many", n), "")
	}
	if list := Must(d.Patients(ctx, edge, wire.DeskQuery{Ticket: ticket})); !list.More || len(list.Patients) != mostListed {
		t.Errorf("%d patients; more: %v", len(list.Patients), list.More)
	}
	_, elsewhere := d.Patients(ctx, rings.NewID(), wire.DeskQuery{Ticket: ticket})
	_, empty := d.Patients(ctx, edge, wire.DeskQuery{Ticket: ticket, Text: "?"})
	if !errors.Is(elsewhere, wire.ErrSignInEnded) || !errors.Is(empty, wire.ErrDeskSearch) {
		t.Errorf("at another edge: %v; for no letter: %v", elsewhere, empty)
	}
}

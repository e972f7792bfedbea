package policy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

var tenant = rings.NewID()

func newMove(from, to rings.Ring) Move {
	return Move{
		Actor: Actor{ActorUser, rings.NewID()}, Destination: "there",
		From: rings.Ref{Tenant: tenant, Ring: from, ID: rings.NewID()},
		To:   rings.Ref{Tenant: tenant, Ring: to, ID: rings.NewID()},
	}
}

func newGate() (*Gate, *[]Decision) {
	var audited []Decision
	return NewGate(tenant, func(_ context.Context, decision Decision) error {
		audited = append(audited, decision)
		return nil
	}), &audited
}

func reasonOf(err error) rings.Code {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal.Reason
	}
	return ""
}

// doors are all the ways to ask for a permit, each with data that it would clear.
func doors(t *testing.T) map[string]func(*Gate, Move) (Permit, error) {
	return map[string]func(*Gate, Move) (Permit, error){
		"carry": func(g *Gate, m Move) (Permit, error) { return g.Carry(t.Context(), m) },
		"deidentify": func(g *Gate, m Move) (Permit, error) {
			cleared, err := g.Deidentify(t.Context(), m, captureOf(t, cleanImage()))
			return cleared.Permit, err
		},
		"release": func(g *Gate, m Move) (Permit, error) {
			cleared, err := g.Release(t.Context(), m, cohort("ct", 3, 1), 3)
			return cleared.Permit, err
		},
	}
}

func TestAllSixteenRingPairs(t *testing.T) {
	// Each cell is the one door that opens, or the reason why none does.
	want := [4][4]string{
		{"no_such_move", "carry", "skipped_ring", "skipped_ring"},
		{"inward_move", "carry", "deidentify", "skipped_ring"},
		{"inward_move", "inward_move", "carry", "release"},
		{"inward_move", "inward_move", "inward_move", "no_such_move"},
	}
	ways := doors(t)
	for from, row := range want {
		for to, cell := range row {
			for door, ask := range ways {
				wantOutcome, wantReason := OutcomeRefused, rings.Code(cell)
				if door == cell {
					wantOutcome, wantReason = OutcomeAllowed, ""
				} else if ways[cell] != nil {
					wantReason = ReasonWrongGate
				}
				gate, audited := newGate()
				move := newMove(rings.Ring(from), rings.Ring(to))
				permit, err := ask(gate, move)
				if permitted := permit.names("there", move.To); reasonOf(err) != wantReason || permitted != (door == cell) {
					t.Errorf("%d to %d by %s: permitted = %v, error %v", from, to, door, permitted, err)
				}
				if got := *audited; len(got) != 1 || got[0].Move != move || got[0].Outcome != wantOutcome || got[0].Reason != wantReason {
					t.Errorf("%d to %d by %s: audited %v", from, to, door, got)
				}
			}
		}
	}
}

var openDoors = map[string][2]rings.Ring{
	"carry": {rings.Local, rings.Local}, "deidentify": {rings.Local, rings.Features}, "release": {rings.Features, rings.Public},
}

func TestAMoveNeedsAnActorAndOneTenant(t *testing.T) {
	other := rings.NewID()
	for door, ask := range doors(t) {
		for _, c := range []struct {
			change func(*Move)
			want   rings.Code
		}{
			{func(m *Move) { m.To.Tenant = other }, ReasonCrossTenant},
			{func(m *Move) { m.From.Tenant = other }, ReasonCrossTenant},
			{func(m *Move) { m.From.Tenant, m.To.Tenant = other, other }, ReasonCrossTenant},
			{func(m *Move) { m.Actor.ID = rings.ID{} }, ReasonNoActor},
			{func(m *Move) { m.Destination = "" }, ReasonIncompleteMove},
			{func(m *Move) { m.To.Ring = 4 }, ReasonIncompleteMove},
		} {
			gate, audited := newGate()
			move := newMove(openDoors[door][0], openDoors[door][1])
			c.change(&move)
			if _, err := ask(gate, move); reasonOf(err) != c.want || len(*audited) != 1 || (*audited)[0].Reason != c.want {
				t.Errorf("%s: got %v and audited %v, want %s", door, err, *audited, c.want)
			}
		}
	}
}

func TestNoPermitWithoutACommittedEvent(t *testing.T) {
	failing := NewGate(tenant, func(context.Context, Decision) error { return io.ErrShortWrite })
	for door, ask := range doors(t) {
		for _, gate := range []*Gate{failing, NewGate(tenant, nil)} {
			permit, err := ask(gate, newMove(openDoors[door][0], openDoors[door][1]))
			if err == nil || reasonOf(err) != "" || permit != (Permit{}) {
				t.Errorf("%s: got a permit or a final refusal: %v", door, err)
			}
		}
	}
}

func newDestination(t *testing.T) Destination {
	folder, err := store.OpenFolder(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return Destination{Name: "there", Store: folder, Keys: keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Features})}
}

func TestAPermitCoversOneObjectContentAndDestination(t *testing.T) {
	ctx, there := t.Context(), newDestination(t)
	elsewhere := there
	elsewhere.Name = "elsewhere"
	gate, _ := newGate()
	move := newMove(rings.Local, rings.Features)
	cleared, err := gate.Deidentify(ctx, move, captureOf(t, cleanImage()))
	if err != nil {
		t.Fatal(err)
	}
	transfer := newMove(rings.Local, rings.Local)
	carried, _ := gate.Carry(ctx, transfer)
	public := move.To
	public.Ring = rings.Public

	for name, err := range map[string]error{
		"the zero permit":        there.Write(ctx, Permit{}, move.To, cleared.Content),
		"zero on zero":           Destination{Store: there.Store}.Copy(ctx, Permit{}, rings.Ref{}, 0, strings.NewReader("")),
		"another object":         there.Write(ctx, cleared.Permit, newMove(0, rings.Features).To, cleared.Content),
		"another ring":           there.Write(ctx, cleared.Permit, public, cleared.Content),
		"another destination":    elsewhere.Write(ctx, cleared.Permit, move.To, cleared.Content),
		"other content":          there.Write(ctx, cleared.Permit, move.To, []byte("the raw capture")),
		"unchecked, by Copy":     there.Copy(ctx, cleared.Permit, move.To, 3, strings.NewReader("raw")),
		"unchecked, by Covers":   cleared.Permit.Covers("there", move.To),
		"into Ring 1 unsealed":   there.Write(ctx, carried, transfer.To, []byte("raw")),
		"a transfer, redirected": there.Copy(ctx, carried, move.To, 3, strings.NewReader("raw")),
	} {
		if !errors.Is(err, ErrNoPermit) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, ring := range []rings.Ring{rings.Local, rings.Features, rings.Public} {
		for id, err := range there.Store.List(ctx, tenant, ring) {
			t.Errorf("a refused write left %s in %s: %v", id, ring, err)
		}
	}

	if err := there.Write(ctx, cleared.Permit, move.To, cleared.Content); err != nil {
		t.Fatal(err)
	}
	if got, err := ring2doc.Open(ctx, there.Store, there.Keys, move.To); err != nil || !bytes.Equal(got, cleared.Content) {
		t.Errorf("the permitted write is not sealed in the store: %v", err)
	}
}

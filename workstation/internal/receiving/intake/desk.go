package intake

import (
	"context"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// mostRefusedShown bounds the refused captures that an edge is told of.
const mostRefusedShown = 20

// Desks knows the people at the edges. Accounts and search are built on intake, so it cannot import them.
type Desks interface {
	SignInAt(ctx context.Context, edge rings.ID, said wire.SignIn) (wire.Operator, error)
	Stands(edge rings.ID, ticket wire.Ticket) bool
	Patients(ctx context.Context, edge rings.ID, query wire.DeskQuery) (wire.DeskPatients, error)
}

func (in *Intake) signInOperator(c call) (any, error) {
	var said wire.SignIn
	if err := wire.DecodeTyped(c, &said); err != nil {
		return nil, errCall
	}
	return in.Desks.SignInAt(c.Context(), c.device.ID, said)
}

func (in *Intake) standing(c call) (any, error) {
	var tickets []wire.Ticket
	if c.decode(&tickets) != nil || len(tickets) > wire.MaxBatch {
		return nil, errCall
	}
	var standing wire.Standing
	for _, ticket := range tickets {
		standing.Valid = append(standing.Valid, in.Desks.Stands(c.device.ID, ticket))
	}
	var err error
	standing.Refused, err = in.RefusedFrom(c.Context(), c.device.ID, mostRefusedShown)
	return standing, err
}

func (in *Intake) deskPatients(c call) (any, error) {
	var query wire.DeskQuery
	if err := c.decode(&query); err != nil {
		return nil, err
	}
	return in.Desks.Patients(c.Context(), c.device.ID, query)
}

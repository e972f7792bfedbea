package cloud

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/ringfence/ringfence/internal/record"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// table is the Ring 2 document that a release is made from: a row for each record.
type table struct {
	Version int                  `json:"version"`
	Kind    rings.Code           `json:"kind"`
	Rows    []policy.Observation `json:"rows"`
}

func (r *releaser) buildTable(ctx context.Context, order wire.ReleaseOrder) error {
	// As a source, the tenant's own id stands for its whole ring.
	wholeRing := rings.Ref{Tenant: r.self.Tenant, Ring: rings.Features, ID: r.self.Tenant}
	permit, err := r.gate(order).Carry(ctx, policy.Move{Actor: order.Actor, From: wholeRing, To: order.Table, Destination: r.ring2.Name})
	if err != nil {
		return err
	}
	var rows rowBuilder
	for id, err := range r.ring2.Store.List(ctx, r.self.Tenant, rings.Features) {
		if err != nil {
			return err
		}
		parsed, err := r.readRecord(ctx, rings.Ref{Tenant: r.self.Tenant, Ring: rings.Features, ID: id})
		switch {
		case errors.Is(err, sealed.ErrDamaged) || errors.Is(err, store.ErrNotFound):
			// Leaving a record out can only make a group smaller.
			r.log.Error("a Ring 2 object is left out of the table", safelog.ID("object", id), safelog.Err(err))
		case err != nil:
			return err
		case parsed.Kind == record.KindRecord:
			rows.add(parsed)
		}
	}
	content, err := json.Marshal(table{Version: record.Version, Kind: record.KindTable, Rows: rows.finish()})
	if err != nil {
		return err
	}
	return ignoreExisting(r.ring2.Write(ctx, permit, order.Table, content))
}

func (r *releaser) readRecord(ctx context.Context, ref rings.Ref) (record.Record, error) {
	content, err := record.Open(ctx, r.ring2.Store, r.ring2.Keys, ref)
	if err != nil {
		return record.Record{}, err
	}
	return record.Parse(content)
}

func (r *releaser) readTable(ctx context.Context, ref rings.Ref) ([]policy.Observation, error) {
	content, err := record.Open(ctx, r.ring2.Store, r.ring2.Keys, ref)
	if err != nil {
		return nil, err
	}
	var stored table
	if json.Unmarshal(content, &stored) != nil || stored.Version != record.Version || stored.Kind != record.KindTable {
		return nil, record.ErrFormat
	}
	return stored.Rows, nil
}

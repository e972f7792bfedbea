package cloud

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/dicom/tag"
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

// modalities are the only group names, so that no text from a header can become public.
var modalities = []rings.Code{
	"bmd", "cr", "ct", "dx", "ecg", "eeg", "io", "mg", "mr", "nm", "oct", "opt", "pr", "pt", "px", "rf",
	"rtdose", "rtimage", "rtplan", "rtstruct", "seg", "sm", "sr", "us", "xa",
}

const otherModality rings.Code = "other"

func (r *releaser) buildTable(ctx context.Context, order wire.ReleaseOrder) error {
	// As a source, the tenant's own id stands for its whole ring.
	wholeRing := rings.Ref{Tenant: r.self.Tenant, Ring: rings.Features, ID: r.self.Tenant}
	permit, err := r.gate(order).Carry(ctx, policy.Move{Actor: order.Actor, From: wholeRing, To: order.Table, Destination: r.ring2.Name})
	if err != nil {
		return err
	}
	built := table{Version: record.Version, Kind: record.KindTable}
	for id, err := range r.ring2.Store.List(ctx, r.self.Tenant, rings.Features) {
		if err != nil {
			return err
		}
		row, isRecord, err := r.readRow(ctx, rings.Ref{Tenant: r.self.Tenant, Ring: rings.Features, ID: id})
		switch {
		case errors.Is(err, sealed.ErrDamaged) || errors.Is(err, store.ErrNotFound):
			// Leaving a record out can only make a group smaller.
			r.log.Error("a Ring 2 object is left out of the table", safelog.ID("object", id), safelog.Err(err))
		case err != nil:
			return err
		case isRecord:
			built.Rows = append(built.Rows, row)
		}
	}
	content, err := json.Marshal(built)
	if err != nil {
		return err
	}
	return ignoreExisting(r.ring2.Write(ctx, permit, order.Table, content))
}

func (r *releaser) readRow(ctx context.Context, ref rings.Ref) (row policy.Observation, isRecord bool, err error) {
	content, err := record.Open(ctx, r.ring2.Store, r.ring2.Keys, ref)
	if err != nil {
		return row, false, err
	}
	parsed, err := record.Parse(content)
	if err != nil || parsed.Kind != record.KindRecord {
		return row, false, err
	}
	row = policy.Observation{Group: modalityOf(parsed.Header), Measures: parsed.Measures}
	if !parsed.Provisional {
		row.Subject = parsed.Subject
	}
	return row, true, nil
}

func modalityOf(header []byte) rings.Code {
	file, err := dicom.Read(bytes.NewReader(header), int64(len(header)))
	if err != nil {
		return otherModality
	}
	modality := file.Data.Text(tag.Modality)
	i := slices.IndexFunc(modalities, func(known rings.Code) bool { return strings.EqualFold(string(known), modality) })
	if i < 0 {
		return otherModality
	}
	return modalities[i]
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

package audit_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestABatchIsFilteredAndExportedByEachCapture(t *testing.T) {
	source, captures := audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}, make([]rings.ID, audit.MaxCaptures+2)
	for i := range captures {
		captures[i] = rings.NewID()
	}
	moved := source.Event(audit.TypeShare, "transfer", source.System(), rings.Ref{Tenant: source.Tenant, Ring: rings.Local, ID: captures[5]})
	moved.To = moved.Target
	events := audit.Cover(captures, moved)
	if len(events) != 2 || !events[0].WellFormed() || events[0].ID == events[1].ID {
		t.Fatalf("got %d events", len(events))
	}
	last, entry := captures[len(captures)-1], func(yield func(audit.Entry, error) bool) { yield(audit.Entry{Event: events[1]}, nil) }
	for i, want := range []bool{false, true} {
		if _, chosen, err := (audit.Filter{Target: last}).Reader()(Must(json.Marshal(events[i]))); chosen != want || err != nil {
			t.Errorf("event %d is chosen: %v, %v", i, chosen, err)
		}
	}
	var table, bundle strings.Builder
	Must(0, errors.Join(audit.WriteCSV(&table, entry), audit.WriteFHIR(&bundle, entry)))
	if rows := strings.Split(table.String(), "\r\n"); len(rows) != 4 || strings.Count(rows[2], last.String()) != 2 || !strings.Contains(bundle.String(), last.String()) {
		t.Errorf("got %q, and %s", rows, &bundle)
	}

	signer := Must(audit.NewSigner(source.Tenant, rings.NewKey()))
	var export bytes.Buffer
	Must(0, signer.Export(&export, func(yield func([]byte, error) bool) { yield(json.Marshal(events[0])) }))
	if _, err := audit.Verify(&export, signer.PublicKey); err != nil {
		t.Errorf("the largest batch does not verify: %v", err)
	}
}

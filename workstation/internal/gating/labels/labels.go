// Package labels keeps Ring 2's copy of each patient's coded findings up to date. The catalog marks whose may have
// changed, in the transaction of the change, and a workflow then passes them through the gate.
package labels

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/notices"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

const (
	workflowName = "gate-findings"
	activityName = "gate-findings-batch"
	batchSize    = 50
	// lookEvery lets the writes of one visit share a workflow.
	lookEvery = 3 * time.Second
)

// A Sender is safe for concurrent use.
type Sender struct {
	Book         *records.Book
	Destinations *destinations.Register
	Notices      *notices.Sender
	Log          *safelog.Logger

	// sending keeps an older reading of a patient from being written after a newer one.
	sending sync.Mutex
}

func (s *Sender) registry() *patients.Registry { return s.Notices.Book.Patients }
func (s *Sender) rows() *catalog.Catalog       { return s.registry().Catalog }

// RegisterWorkflow adds its workflow to a worker.
func (s *Sender) RegisterWorkflow(registry worker.Registry) {
	registry.RegisterWorkflowWithOptions(func(ctx workflow.Context, workstation rings.ID) error {
		return flow.InBatches(ctx, activityName, workstation)
	}, workflow.RegisterOptions{Name: workflowName})
	registry.RegisterActivityWithOptions(func(ctx context.Context, _ rings.ID) (bool, error) { return s.SendBatch(ctx) }, activity.RegisterOptions{Name: activityName})
}

// Run sends what is due, until ctx ends.
func (s *Sender) Run(ctx context.Context, temporal client.Client) error {
	for task.Sleep(ctx, lookEvery) {
		if err := s.Flush(ctx, temporal); err != nil && ctx.Err() == nil && !errors.Is(err, catalog.ErrShut) {
			s.Log.Warn("cannot send findings to Ring 2; will keep trying", safelog.Err(err))
		}
	}
	return nil
}

// Flush has the workflow send what is due. It does not wait for much more than was due when it began.
func (s *Sender) Flush(ctx context.Context, temporal client.Client) error {
	due, _, err := s.due(ctx)
	if err != nil || len(due) == 0 {
		return err
	}
	device := s.registry().Site.Device
	return flow.Execute(ctx, temporal, wire.WorkstationQueue(device), workflowName, rings.NewID().String(), device, nil)
}

func (s *Sender) due(ctx context.Context) (_ []recordrows.Due, hasAgreement bool, _ error) {
	grounds, err := s.Destinations.Grounds(ctx, destinations.Ring2)
	if err != nil {
		return nil, false, err
	}
	_, lack := grounds.Judge(policy.ScopeRing2, time.Now())
	due, err := s.rows().Records.Due(ctx, lack == "", batchSize)
	return due, lack == "", err
}

// SendBatch sends some of what is due, and reports whether there may be more.
func (s *Sender) SendBatch(ctx context.Context) (more bool, _ error) {
	s.sending.Lock()
	defer s.sending.Unlock()
	due, hasAgreement, err := s.due(ctx)
	if err == nil && len(due) > 0 && hasAgreement {
		err = s.Notices.Flush(ctx) // a withdrawal must be there before the findings are
	}
	for i := 0; i < len(due) && err == nil; i++ {
		err = s.send(ctx, due[i].Patient)
		if _, waits := errors.AsType[*policy.Refusal](err); waits || err == nil || patients.IsUnreadable(err) {
			err = s.rows().Records.Settle(ctx, due[i], waits)
		}
	}
	return len(due) == batchSize, fault.Wrap(err, "send findings to Ring 2")
}

// send deletes the old document first, which needs no grounds: a label that has been taken back must not outlast an agreement.
func (s *Sender) send(ctx context.Context, id rings.ID) error {
	defer s.registry().Moving(id)()
	owner, err := s.registry().Patient(ctx, id)
	if err != nil {
		return err
	}
	findings, err := s.findingsOf(ctx, owner)
	if err != nil {
		return err
	}
	ring2, site := s.Notices.Ring2, s.registry().Site
	move := policy.Move{Actor: site.System(), From: s.rows().Ref(rings.Local, id), To: s.rows().Ref(rings.Features, s.registry().FindingsID(id)), Destination: ring2.Name}
	wanted, err := json.Marshal(findings.Public())
	stored, reading := ring2doc.Open(ctx, ring2.Store, ring2.Keys, move.To)
	if err != nil || reading != nil && !featuretable.IsLost(reading) {
		return cmp.Or(err, reading)
	}
	if !bytes.Equal(stored, wanted) {
		if err = ring2.Store.Delete(ctx, move.To); err == nil && len(findings.Findings) > 0 {
			err = s.write(ctx, move, findings)
		}
	}
	// Also if nothing has changed, since an attempt may have ended before it could tell.
	return cmp.Or(s.Notices.Tell(ctx, owner.Pseudonym, move.To.ID), err)
}

func (s *Sender) write(ctx context.Context, move policy.Move, findings ring2doc.Findings) error {
	site := s.registry().Site
	cleared, err := policy.NewGate(site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return s.rows().Record(ctx, destinations.Decision(site, move.From.ID, decision))
	}).Under(func(ctx context.Context) (policy.Grounds, error) {
		return s.Destinations.Grounds(ctx, move.Destination)
	}).Label(ctx, move, findings)
	if err != nil {
		return err
	}
	return s.Notices.Ring2.Write(ctx, cleared.Permit, move.To, cleared.Content)
}

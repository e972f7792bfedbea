package intake

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// refusalPace keeps a caller that never gives up from filling the audit log.
const refusalPace = time.Minute

// refuse audits that actor was turned away for this reason, and returns the reason.
func (in *Intake) refuse(ctx context.Context, actor policy.Actor, reason error) error {
	last, _ := in.refusedAt.Load(actor)
	if at, ok := last.(time.Time); ok && time.Since(at) < refusalPace {
		return reason
	}
	in.refusedAt.Store(actor, time.Now())
	event := in.Site.Event(audit.TypeLogin, "device_request", actor, rings.Ref{})
	return errors.Join(reason, in.Catalog.Record(ctx, event.Stopped(policy.OutcomeRefused, fault.CodeOf(reason))))
}

func (in *Intake) enrol(c call) (any, error) {
	var request wire.Enrol
	if err := c.decode(&request); err != nil {
		return nil, err
	}
	enrolled, err := in.Devices.Enrol(c.Context(), request)
	if errors.Is(err, devices.ErrToken) {
		return nil, in.refuse(c.Context(), in.Site.System(), err)
	}
	return enrolled, err
}

// recordEvents takes only what the edge can have seen, so that it cannot write another machine's history.
func (in *Intake) recordEvents(c call) (any, error) {
	var events []audit.Event
	edge := audit.Source{Tenant: c.device.Tenant, Device: c.device.ID}
	if c.decode(&events) != nil || len(events) > wire.MaxBatch ||
		slices.ContainsFunc(events, func(event audit.Event) bool { return !wire.IsEventOf(edge, event) }) {
		return nil, errCall
	}
	return len(events), in.Catalog.Record(c.Context(), events...)
}

func (in *Intake) holdings(c call) (any, error) {
	var instances []wire.Instance
	if c.decode(&instances) != nil || len(instances) > wire.MaxBatch {
		return nil, errCall
	}
	return in.Holdings(c.Context(), c.device.ID, instances)
}

// Holdings says which instances are here. A scanner deletes its own copy on
// this answer, so each is read back whole first.
func (in *Intake) Holdings(ctx context.Context, device rings.ID, instances []wire.Instance) ([]wire.Holding, error) {
	holdings := make([]wire.Holding, len(instances))
	for i, instance := range instances {
		var err error
		if holdings[i], err = in.holding(ctx, policy.Actor{Kind: policy.ActorDevice, ID: device}, instance); err != nil {
			return nil, err
		}
	}
	return holdings, nil
}

func (in *Intake) holding(ctx context.Context, actor policy.Actor, instance wire.Instance) (wire.Holding, error) {
	class, uid := in.keyed(instance)
	captures, err := in.Catalog.CapturesByInstance(ctx, uid)
	if err != nil || len(captures) == 0 {
		return wire.HoldingNone, err
	}
	holding := wire.HoldingOtherClass
	// A UID may stand for several contents, and any of them may be the scanner's.
	for _, capture := range captures {
		if !bytes.Equal(capture.Class, class) {
			continue
		}
		err := in.Catalog.Record(ctx, in.Site.Event(audit.TypeView, "commitment_check", actor, in.Catalog.Ref(rings.Local, capture.ID)))
		if err == nil {
			err = in.readBack(ctx, capture)
		}
		if ring1.IsLost(err) {
			return wire.HoldingDamaged, nil
		}
		if err != nil {
			return "", err
		}
		holding = wire.HoldingWhole
	}
	return holding, nil
}

func (in *Intake) keyed(instance wire.Instance) (class, uid []byte) {
	return in.Index.MAC([]byte("class"), instance.Class, instance.UID), in.Index.MAC([]byte("instance"), instance.UID)
}

// RefusedFrom returns a device's latest refused captures. They hold ids, times and codes alone.
func (in *Intake) RefusedFrom(ctx context.Context, device rings.ID, limit int) ([]wire.Refused, error) {
	captures, err := in.Catalog.RefusedFrom(ctx, device, limit)
	refused := make([]wire.Refused, len(captures))
	for i, capture := range captures {
		refused[i] = wire.Refused{Capture: capture.ID, Taken: time.Unix(capture.Taken, 0).UTC(), Reason: in.Explain(capture.Reason)}
		if why := &refused[i].Reason; capture.Kind == wire.KindPhoto && why.Code == fault.CodeOf(dicom.ErrUnknownType) {
			why.Why, why.Next = "the photo is not a JPEG, PNG or DICOM file", "set the camera to save JPEG, and take it again"
		}
	}
	return refused, err
}

package gate

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// A judging is one pass of a series through the gate.
type judging struct {
	*Keeper
	series  catalog.Series
	patient patients.Patient
	// judged are read, in their order in space. carried stay in Ring 2 as they are.
	judged  []catalog.Member
	carried map[rings.ID]bool // by record
	boxes   boxCache
	// cut, if set, takes the face off each slice.
	cut *faces.Cut

	outcomes map[rings.ID]*catalog.Outcome
	// events are of the captures that were stopped before the gate could decide.
	events []audit.Event
}

// passSeries judges and measures a series that has a pending capture, together with the slices that it had before.
func (k *Keeper) passSeries(ctx context.Context, id rings.ID) error {
	members, err := k.Catalog.Members(ctx, id)
	if err != nil || !slices.ContainsFunc(members, isPending) {
		return err
	}
	j := &judging{Keeper: k, judged: members, carried: map[rings.ID]bool{}, outcomes: map[rings.ID]*catalog.Outcome{}}
	if j.series, err = k.Catalog.Series(ctx, id); err != nil {
		return err
	}
	if j.patient, err = k.Patients.Patient(ctx, j.series.Patient); err == nil {
		err = fault.Catch(func() error { return j.run(ctx) })
	}
	refusal, refused := errors.AsType[*policy.Refusal](err)
	switch {
	case refused:
		j.stopPending(refusal.Outcome, refusal.Reason, false)
	case errors.Is(err, catalog.ErrErased):
		j.stopPending(policy.OutcomeRefused, fault.CodeOf(catalog.ErrErased), false) // their rows are about to go
	case ring1.IsLost(err) && j.patient.Key.IsZero(), errors.Is(err, fault.ErrPanic):
		j.stopPending(policy.OutcomeHeld, k.lastingFault(j.judged[0].ID, err), true)
	case err != nil:
		return err
	}
	return j.settle(ctx)
}

func isPending(m catalog.Member) bool { return m.State == catalog.StatePending }

// isNew is false for a capture that is pending only to be measured again.
func isNew(m catalog.Member) bool { return isPending(m) && m.Methods != catalog.MeasureAgain }

func (j *judging) run(ctx context.Context) error {
	// A patient who has refused research is known as such before their first record is.
	if err := j.announce(ctx); err != nil {
		return err
	}
	j.choose()
	if err := j.rejectLate(ctx); err != nil {
		return err
	}
	return j.passOnce(ctx, j.series.Face)
}

// passOnce takes the members through the gate. known is why they may show a face, by an earlier pass.
// If they turn out to show one that is to be removed, it starts again.
func (j *judging) passOnce(ctx context.Context, known rings.Code) error {
	defaces := j.defaces(known)
	pass, err := j.gate(j.commit).OpenSeries(ctx, j.moveOf(j.judged[0].Capture), policy.Series{
		Pseudonym: j.patient.Pseudonym, Provisional: j.patient.Provisional, FaceRisk: known, Defaced: defaces, WorkDir: j.WorkDir,
	})
	if err != nil {
		return err
	}
	defer pass.Close()
	if err := j.Catalog.Record(ctx, j.readsOf(idsOf(j.judged))...); err != nil {
		return err
	}
	if defaces {
		if err := j.survey(ctx, func(_ *faces.Volume, cut *faces.Cut) { j.cut = cut }); err != nil {
			return err
		}
	}
	var series features.Series
	// first has the measures of the series' slices or B-scans, together.
	var first *catalog.Outcome
	err = task.InOrder(ctx, j.judged, runtime.GOMAXPROCS(0), func(ctx context.Context, m catalog.Member) (inspected, error) {
		return j.inspect(ctx, pass, m)
	}, func(m catalog.Member, seen inspected) error {
		// With nothing new, the series keeps its edition: one without this slice would lose its volumes.
		if seen.fault != "" && !slices.ContainsFunc(j.judged, isNew) {
			refusal := &policy.Refusal{Outcome: policy.OutcomeHeld, Reason: seen.fault}
			return cmp.Or[error](j.Catalog.Record(ctx, j.aboutPending(j.stopping(m.Capture, refusal.Outcome, refusal.Reason))...), refusal)
		}
		if seen.fault != "" {
			j.stopOne(m, seen.fault)
			return nil
		}
		outcome := &catalog.Outcome{Member: m, ImageHeld: seen.undecoded, InSeries: true, Measured: seen.measured}
		if j.outcomes[m.ID] = outcome; seen.Passes() {
			if series.Add(seen.header, seen.found); seen.found.IsPartOfSeries() {
				first = cmp.Or(first, outcome)
			}
		}
		return pass.Add(seen.Slice)
	})
	if err != nil {
		return err
	}
	face := known
	if !defaces {
		if face = pass.FaceRisk(); j.defaces(face) {
			j.events = nil
			clear(j.outcomes)
			return cmp.Or(pass.Close(), j.passOnce(ctx, face))
		}
	}
	whole := series.Whole()
	if pass.AddWhole(whole.Features); first != nil {
		if first.Measured, err = j.measured(j.patient, first.ID, series.Summary(whole), true); err != nil {
			return err
		}
	}
	return j.publish(ctx, pass, face, whole.Measures)
}

// choose puts the members in order. Earlier stills, clips and reports are not read again: a new one says nothing of them.
func (j *judging) choose() {
	places := make(map[rings.ID]slicestack.Place, len(j.judged))
	j.judged = slices.DeleteFunc(j.judged, func(m catalog.Member) bool {
		place, modality := studies.PlaceOf(j.patient, m)
		isSlice := place.Depth != nil || modality == "" || modality == "OPT" || faces.IsVolume(modality)
		places[m.ID], j.carried[m.Record] = place, !isSlice && !isPending(m)
		return j.carried[m.Record]
	})
	// The records' ids are random, so ties do not show the order of arrival.
	slices.SortFunc(j.judged, func(a, b catalog.Member) int {
		if by := places[a.ID].Compare(places[b.ID]); by != 0 {
			return by
		}
		return strings.Compare(a.Record.String(), b.Record.String())
	})
}

// inspected is what became of reading one member.
type inspected struct {
	policy.Slice
	header   *dicom.DataSet
	found    features.Found
	measured catalog.Measured
	// undecoded is why it has no features, and fault why the gate could not judge it at all.
	undecoded, fault rings.Code
}

func (j *judging) inspect(ctx context.Context, pass *policy.SeriesPass, m catalog.Member) (seen inspected, err error) {
	ctx, end := observe.Step(ctx, "deidentify", m.ID)
	err = fault.Catch(func() error {
		return j.withCapture(ctx, j.patient, m.Capture, func(shown *parsed.Capture) error {
			asked, err := j.request(ctx, j.patient, m.Capture, m.Image, shown, &j.boxes)
			if err == nil {
				if j.cut != nil {
					j.cut.Apply(shown) // the pass holds what it does not fit
				}
				seen.Slice, err = pass.Inspect(ctx, m.ID, m.Record, asked.Capture)
				seen.header, seen.found, seen.undecoded = shown.Data(), asked.found.ForSeries(), asked.undecoded
			}
			if seen.measured.Methods = j.Rules.methods; err == nil && !seen.found.IsPartOfSeries() {
				seen.measured, err = j.measured(j.patient, m.ID, seen.found, false)
			}
			return err
		})
	})
	end(err)
	if seen.fault = j.lastingFault(m.ID, err); seen.fault != "" {
		return seen, nil
	}
	return seen, err
}

// publish writes the new edition. Holding the patient's move keeps an erasure from passing it by.
func (j *judging) publish(ctx context.Context, pass *policy.SeriesPass, face rings.Code, measures map[rings.Code]float64) error {
	defer j.Patients.Moving(j.patient.ID)()
	if _, err := j.Patients.Patient(ctx, j.patient.ID); err != nil {
		return err
	}
	draft, err := j.Editions.Begin(ctx, j.patient, j.series)
	if err != nil {
		return err
	}
	err = pass.Clear(ctx, draft.Edition, measures, draft.Name, func(ref rings.Ref, cleared policy.Record) error { return draft.Write(ctx, ref, cleared) })
	if _, refused := errors.AsType[*policy.Refusal](err); refused {
		return cmp.Or(draft.Abandon(ctx), err)
	}
	if err == nil && slices.Contains(slices.Collect(maps.Values(j.carried)), true) {
		err = draft.Carry(ctx, j.Site.System(), face == j.series.Face, func(record rings.ID) bool { return j.carried[record] })
	}
	if err != nil {
		return err
	}
	var replaced []catalog.Capture
	for _, o := range j.outcomes {
		if o.InSeries && o.Measured.Methods != catalog.MeasureFailed {
			replaced = append(replaced, o.Capture)
		}
	}
	j.series.Face = face
	return draft.Publish(ctx, replaced)
}

// commit stores a decision with its traces, and notes what it means for each capture.
func (j *judging) commit(ctx context.Context, decision policy.Decision) error {
	batch := decision.Batch
	if batch == nil { // it is about the whole series
		return j.Catalog.Record(ctx, j.aboutPending(decision)...)
	}
	// What is no news has an event of its own, so that webhooks and metrics can pass it over.
	for _, again := range []bool{false, true} {
		some := policy.Batch{OfImages: batch.OfImages}
		for i, id := range batch.Captures {
			if j.isAsBefore(id, decision) != again {
				continue
			}
			if some.Captures = append(some.Captures, id); len(batch.Traces) > 0 {
				some.Traces = append(some.Traces, batch.Traces[i])
			}
		}
		if decision.Batch = &some; len(some.Captures) == 0 {
			continue
		}
		event := destinations.Decision(j.Site, j.patient.ID, decision)
		event.Payload.Again = again
		if err := j.Catalog.RecordDecision(ctx, event, some.Captures, some.Traces); err != nil {
			return err
		}
	}
	for _, id := range batch.Captures {
		if o := j.outcomes[id]; batch.OfImages {
			o.ImageHeld = cmp.Or(decision.Reason, o.ImageHeld)
		} else {
			o.NewState, o.NewReason = stateAfter(decision.Outcome), decision.Reason
		}
	}
	return nil
}

func (j *judging) isAsBefore(id rings.ID, decision policy.Decision) bool {
	was := j.outcomes[id].Member
	if decision.Batch.OfImages {
		return !isNew(was) && was.Image.Held == decision.Reason
	}
	return !isNew(was) && decision.Outcome == policy.OutcomeAllowed
}

func (j *judging) aboutPending(decision policy.Decision) []audit.Event {
	pending := idsOf(slices.DeleteFunc(slices.Clone(j.judged), func(m catalog.Member) bool { return !isPending(m) }))
	return audit.Cover(pending, destinations.Decision(j.Site, j.series.Patient, decision))
}

// stopped is the outcome of a pending capture that was not judged. One that was only to be measured again stays as it was.
func stopped(m catalog.Member, outcome, reason rings.Code) *catalog.Outcome {
	o := &catalog.Outcome{Member: m, NewState: stateAfter(outcome), NewReason: reason, ImageHeld: m.Image.Held, InSeries: m.InSeries}
	if !isNew(m) {
		o.NewState, o.NewReason, o.Measured.Methods = catalog.StateRing2, "", catalog.MeasureFailed
	}
	return o
}

// stopOne holds a new capture that cannot be judged. One that was judged before keeps the record that it has.
func (j *judging) stopOne(m catalog.Member, reason rings.Code) {
	if j.carried[m.Record] = !isNew(m); !isPending(m) {
		return
	}
	j.outcomes[m.ID] = stopped(m, policy.OutcomeHeld, reason)
	j.events = append(j.events, destinations.Decision(j.Site, j.series.Patient, j.stopping(m.Capture, policy.OutcomeHeld, reason)))
}

// stopPending ends the pass with nothing moved, and so leaves the earlier members as they are.
func (j *judging) stopPending(outcome, reason rings.Code, needsEvent bool) {
	if j.events = nil; needsEvent {
		j.events = j.aboutPending(j.stopping(j.judged[0].Capture, outcome, reason))
	}
	clear(j.outcomes)
	for _, m := range j.judged {
		if isPending(m) {
			j.outcomes[m.ID] = stopped(m, outcome, reason)
		}
	}
}

func (j *judging) settle(ctx context.Context) error {
	outcomes := make([]catalog.Outcome, 0, len(j.outcomes))
	for _, m := range j.judged {
		if o := j.outcomes[m.ID]; o != nil {
			outcomes = append(outcomes, *o)
		}
	}
	return j.Catalog.SettleSeries(ctx, j.series, outcomes, j.events...)
}

func idsOf(members []catalog.Member) []rings.ID {
	ids := make([]rings.ID, len(members))
	for i, m := range members {
		ids[i] = m.ID
	}
	return ids
}

package captureapi

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	mostListed = 1000
	// sweepTime is how long an answer waits for the stores.
	sweepTime = 20 * time.Second
)

func (s *Routes) addCorrectionRoutes(operations huma.API) {
	for kind, path := range map[string]string{"study": "/v1/studies/{id}", "capture": "/v1/captures/{id}"} {
		route.Answer(s.Kit, operations, route.For(http.MethodPost, path+"/move", "move-"+kind,
			"Give a "+kind+" to the patient whose it is", route.Admins), func(ctx context.Context, in *route.PostedTo[wire.Transfer]) (wire.Corrected, error) {
			return s.correct(ctx, in.ID, func(captures []catalog.Capture) error {
				return s.Privacy.Corrections.Move(ctx, route.Actor(ctx), captures, in.Body.Patient, in.Body.Reason)
			})
		})
		route.Answer(s.Kit, operations, route.For(http.MethodPost, path+"/withdraw", "withdraw-"+kind,
			"Destroy a "+kind+" in every ring", route.Admins), func(ctx context.Context, in *route.PostedTo[wire.Withdrawal]) (wire.Corrected, error) {
			return s.correct(ctx, in.ID, func(captures []catalog.Capture) error {
				return s.Privacy.Corrections.Withdraw(ctx, route.Actor(ctx), captures, in.Body.Reason)
			})
		})
	}
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/studies/conflicts", "list-study-conflicts",
		"List the studies that are under two patients, who count in no release meanwhile", route.Admins), s.listContests)
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/studies/{id}/accept", "accept-study-conflict",
		"Say that the studies which share this one's UID are each under the right patient", route.Admins), s.acceptContest)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/captures/unclaimed", "list-unclaimed",
		"List the captures that belong to no patient, which retention will destroy", route.Custodians), s.listUnclaimed)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/devices/{id}/refused", "list-refused",
		"List the latest captures of an edge that the gate has refused", route.Staff), func(ctx context.Context, in *route.Object) ([]wire.Refused, error) {
		return s.Intake.RefusedFrom(ctx, in.ID, mostListed)
	})
}

func (s *Routes) correct(ctx context.Context, id rings.ID, do func([]catalog.Capture) error) (wire.Corrected, error) {
	captures, err := s.Privacy.Corrections.Of(ctx, id)
	if err == nil {
		err = do(captures)
	}
	if err != nil {
		return wire.Corrected{}, err
	}
	sweeping, cancel := context.WithTimeout(ctx, sweepTime)
	defer cancel()
	done := wire.Corrected{Captures: len(captures), Swept: s.Privacy.Corrections.SweepFor(sweeping, []rings.ID{captures[0].Patient}) == nil}
	if moved, err := s.Catalog.Capture(ctx, captures[0].ID); err == nil {
		done.Study = moved.Study
	}
	return done, nil
}

func (s *Routes) listContests(ctx context.Context, _ *route.Nothing) ([]wire.Contest, error) {
	found, err := s.Catalog.Contests(ctx, mostListed)
	contests := make([]wire.Contest, len(found))
	var shown []rings.ID
	for i, ids := range found {
		for _, id := range ids {
			study, opening := s.Library.Study(ctx, id)
			if opening == nil {
				contests[i].Studies, shown = append(contests[i].Studies, study.WorklistItem), append(shown, study.Patient.ID)
			} else if !patients.IsUnreadable(opening) {
				return nil, opening
			}
		}
	}
	return contests, cmp.Or(err, s.SeeListed(ctx, shown...))
}

func (s *Routes) acceptContest(ctx context.Context, in *route.Object) error {
	study, err := s.Catalog.Study(ctx, in.ID)
	if err != nil {
		return err
	}
	event := s.Site.Event(audit.TypeAction, "study_conflict_accepted", route.Actor(ctx), s.Catalog.Ref(rings.Local, in.ID))
	event.Patient = study.Patient
	defer s.Privacy.Consent.Changed()
	return s.Catalog.AcceptContest(ctx, study, event)
}

func (s *Routes) listUnclaimed(ctx context.Context, query *route.PageQuery) ([]wire.UnclaimedCapture, error) {
	captures, err := s.Catalog.Unclaimed(ctx, query.After, query.Limit)
	list := make([]wire.UnclaimedCapture, len(captures))
	for i, capture := range captures {
		list[i].Capture = capture.Shown(gate.Explain)
		if days := s.Privacy.Retention.InForce().UnclaimedDays; days > 0 {
			if capture.UnclaimedSince.IsZero() { // the days count from retention's next run
				capture.UnclaimedSince = catalog.Now()
			}
			list[i].Ends = capture.UnclaimedSince.AddDate(0, 0, days)
		}
	}
	return list, err
}

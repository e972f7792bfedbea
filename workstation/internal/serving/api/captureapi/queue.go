package captureapi

import (
	"cmp"
	"context"
	"image"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const heldStudiesAPage = 50

var reviewSubtypes = map[rings.Code]rings.Code{wire.ReviewRelease: "review_release", wire.ReviewRetry: "review_retry", wire.ReviewReject: "review_reject"}

type heldQuery struct {
	Cursor string `query:"cursor" maxLength:"256"`
}

func (s *Routes) addQueueRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/studies/held", "list-held-studies",
		"List the caller's studies in which something waits for a reviewer, with each reason", route.Custodians), s.heldStudies)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/captures/reviews", "review-captures",
		"Decide on many held captures; each is decided, audited and answered for by itself", route.Custodians), s.reviewMany)
}

func (s *Routes) heldStudies(ctx context.Context, query *heldQuery) (wire.HeldStudies, error) {
	list, err := s.worklist(ctx, &route.Posted[wire.WorklistQuery]{Body: wire.WorklistQuery{Held: true, Cursor: query.Cursor, Limit: heldStudiesAPage}})
	if err != nil {
		return wire.HeldStudies{}, err
	}
	page := wire.HeldStudies{Items: make([]wire.HeldStudy, len(list.Items)), NextCursor: list.NextCursor}
	for i, item := range list.Items {
		page.Items[i].WorklistItem = item
		if page.Items[i].Held, err = s.heldIn(ctx, item.ID); err != nil {
			return wire.HeldStudies{}, err
		}
	}
	return page, nil
}

// heldIn groups by the reason's words, which may name an attribute. The largest group is first.
func (s *Routes) heldIn(ctx context.Context, study rings.ID) ([]wire.HeldGroup, error) {
	captures, err := s.Catalog.CapturesIn(ctx, study)
	groups := []wire.HeldGroup{}
	for _, capture := range captures {
		code, imageOnly := capture.Reason, capture.State != catalog.StateHeld
		if imageOnly {
			code = capture.ImageHeld
		}
		if code == "" {
			continue
		}
		reason := gate.Explain(code)
		s.Catalog.NameAttribute(ctx, capture.ID, &reason)
		at := slices.IndexFunc(groups, func(g wire.HeldGroup) bool { return g.Reason == reason && g.ImageOnly == imageOnly })
		if at < 0 {
			at, groups = len(groups), append(groups, wire.HeldGroup{Reason: reason, ImageOnly: imageOnly})
		}
		groups[at].Captures = append(groups[at].Captures, capture.ID)
	}
	slices.SortFunc(groups, func(a, b wire.HeldGroup) int {
		return cmp.Or(cmp.Compare(len(b.Captures), len(a.Captures)), cmp.Compare(a.Reason.Why, b.Reason.Why))
	})
	return groups, err
}

func (s *Routes) reviewMany(ctx context.Context, in *route.Posted[wire.Reviews]) (results []wire.ReviewResult, _ error) {
	for _, one := range in.Body.Captures {
		boxes, err := parseBoxes(one.Masks)
		if err == nil {
			err = s.decide(ctx, in.Body.Decision, one.ID, boxes)
		}
		result := wire.ReviewResult{Capture: one.ID}
		if err != nil {
			problem := s.Failure(err)
			result.Failure = &wire.Reason{Code: problem.Code, Why: problem.Detail, Next: problem.Next}
		}
		results = append(results, result)
	}
	return results, nil
}

// decide commits a reviewer's word on one capture, with its event.
func (s *Routes) decide(ctx context.Context, decision rings.Code, id rings.ID, masks []image.Rectangle) error {
	capture, err := s.Catalog.Capture(ctx, id)
	if err == nil {
		err = s.Reach(ctx, route.SubjectOfCapture(capture))
	}
	if err != nil {
		return err
	}
	event := s.Site.Event(audit.TypeAction, reviewSubtypes[decision], route.Actor(ctx), s.Catalog.Ref(rings.Local, id))
	event.Patient = capture.Patient
	switch {
	case decision != wire.ReviewReject:
		defer s.Pending.Ring()
		return s.Catalog.Review(ctx, catalog.Image{Capture: id, Cleared: decision == wire.ReviewRelease, Masks: masks}, event)
	case capture.Unassigned:
		return ErrNoPatient // naming one would send it to the gate again
	}
	return s.Catalog.Reject(ctx, id, event)
}

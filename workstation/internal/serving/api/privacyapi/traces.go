package privacyapi

import (
	"context"
	"io"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/rights"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) addTraceRoutes(operations huma.API) {
	route.Send(s.Kit, operations, route.For(http.MethodPost, "/v1/studies/{id}/export", "export-study",
		"Get a copy of a study under an FOI or repair profile, unencrypted; it is entered in the accounting", route.Admins), []string{zipType}, s.handOver)
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/studies/{id}/trace", "get-study-trace",
		"Get a PDF that sums up what de-identification did to a study", route.Staff), []string{pdfType}, s.studyReport)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/traces", "search-traces",
		"Search the decisions of de-identification across captures", route.Auditors), s.searchTraces)
}

func (s *Routes) handOver(ctx context.Context, in *route.PostedTo[wire.HandoverOrder]) (route.Download, error) {
	subject, err := s.SubjectOfStudy(ctx, in.ID)
	if err == nil {
		err = s.Reach(ctx, subject)
	}
	if err != nil {
		return route.Download{}, err
	}
	handover, err := s.Privacy.Rights.HandOver(ctx, route.Actor(ctx), in.ID, in.Body)
	if err != nil {
		return route.Download{}, err
	}
	handover.MayGoOn = func() error {
		if !s.IsAdmitted(ctx, subject) {
			return access.ErrUnknown
		}
		return nil
	}
	return route.Download{ContentType: zipType, Name: "study-" + in.ID.String() + ".zip", Write: func(w io.Writer) error { return handover.Write(ctx, w) }}, nil
}

// DecisionQuery is exported so that the API's library can fill it in where it is embedded.
type DecisionQuery struct {
	Reason string `query:"reason" doc:"Only decisions with this reason code."`
	Action string `query:"action" doc:"Only decisions with this action."`
}

func (q DecisionQuery) filter() (deid.Filter, error) {
	filter := deid.Filter{Reason: q.Reason, Action: q.Action}
	if err := filter.Validate(); err != nil {
		return filter, route.ProblemOf(http.StatusUnprocessableEntity, err)
	}
	return filter, nil
}

type reportQuery struct {
	ID rings.ID `path:"id"`
	DecisionQuery
}

func (s *Routes) studyReport(ctx context.Context, in *reportQuery) (route.Download, error) {
	filter, err := in.filter()
	if err != nil {
		return route.Download{}, err
	}
	subject, err := s.SubjectOfStudy(ctx, in.ID)
	if err == nil {
		err = s.Access.Saw(ctx, route.Principal(ctx), "trace", subject)
	}
	if err != nil {
		return route.Download{}, err
	}
	summary, err := s.Privacy.Rights.StudyReport(ctx, in.ID, filter)
	return route.Download{ContentType: pdfType, Name: "trace-" + in.ID.String() + ".pdf", Write: summary.WritePDF}, err
}

type traceSearch struct {
	DecisionQuery
	Target string   `query:"target" maxLength:"80" doc:"Only decisions on the attribute with this keyword."`
	Study  rings.ID `query:"study"`
	Cursor string   `query:"cursor" doc:"next_cursor of the page before."`
	Limit  int      `query:"limit" minimum:"1" maximum:"500" default:"50" doc:"The most traces, each with all of its decisions that are picked."`
}

func (s *Routes) searchTraces(ctx context.Context, in *traceSearch) (wire.FoundTraces, error) {
	filter, err := in.filter()
	if err != nil {
		return wire.FoundTraces{}, err
	}
	return s.Privacy.Rights.SearchTraces(ctx, route.Actor(ctx), rights.TraceQuery{Filter: filter, Target: in.Target, Study: in.Study, Cursor: in.Cursor, Limit: in.Limit})
}

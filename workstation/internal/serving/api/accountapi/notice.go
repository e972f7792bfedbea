package accountapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

type noticeText struct {
	Text string `json:"text" pattern:"\\S" maxLength:"20000"`
}

type noticeAnswer struct {
	Version  int64 `json:"version"`
	Accepted bool  `json:"accepted"`
}

func (s *Routes) addNoticeRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/privacy-notice", "get-privacy-notice", "Read the privacy notice", route.SignedIn),
		func(ctx context.Context, _ *route.Nothing) (wire.PrivacyNotice, error) {
			if err := s.Access.Opened(ctx, route.Principal(ctx), audit.TypeFormAccessed, "notice_opened", access.Subject{}); err != nil {
				return wire.PrivacyNotice{}, err
			}
			return s.Access.Notice(ctx)
		})
	route.Answer(s.Kit, operations, route.Taking(128<<10, route.For(http.MethodPut, "/v1/privacy-notice", "publish-privacy-notice", "Publish a new privacy notice, which everyone has to accept", route.Admins)),
		func(ctx context.Context, in *route.Posted[noticeText]) (wire.PrivacyNotice, error) {
			return s.Access.PublishNotice(ctx, route.Actor(ctx), in.Body.Text)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/session/notice", "answer-privacy-notice", "Accept the privacy notice, or decline it and sign out", route.SignedIn),
		func(ctx context.Context, in *route.Posted[noticeAnswer]) error {
			return s.Access.AnswerNotice(ctx, route.Principal(ctx), in.Body.Version, in.Body.Accepted)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/session/overview", "open-overview", "Record that the overview is opened, once for each session", route.Everyone),
		func(ctx context.Context, _ *route.Nothing) error {
			return s.Access.Opened(ctx, route.Principal(ctx), audit.TypeDashboardAccessed, "overview_opened", access.Subject{})
		})
}

package access

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	noticeChoice = "notice "
	// firstNotice says what is true of any site, until the clinic publishes its own.
	firstNotice = `This clinic uses Ringfence to keep its patients' images, readings and recordings. They are stored encrypted, and only those who need them may open them.

Ringfence records who signs in and on which device, whose records they open, and what they change. That log cannot be altered, and the clinic's admins and auditors can read it. It never records which image you look at, or for how long.

Your browser keeps one cookie for your session, and one that names this device. There is no analytics and no advertising.

Patients can ask the clinic for a copy of their data, for a list of who has had it, and for its correction or erasure. They can withdraw a consent at any time.`
)

// ErrNotice reports an answer to a notice that is no longer the one in force.
var ErrNotice = fault.New("notice_changed", "the privacy notice has changed since it was shown", "load the page again, and read the new one")

// Notice returns the privacy notice in force. The earlier versions stay stored, since acceptances name them.
func (c *Control) Notice(ctx context.Context) (wire.PrivacyNotice, error) {
	latest := wire.PrivacyNotice{Version: 1, Text: firstNotice}
	published, err := catalog.ChoicesOf[wire.PrivacyNotice](ctx, c.rows(), c.key, noticeChoice)
	for _, notice := range published {
		if notice.Version > latest.Version {
			latest = notice
		}
	}
	return latest, err
}

func (c *Control) noticeEvent(kind audit.Type, subtype rings.Code, actor policy.Actor, version int64) audit.Event {
	event := c.event(kind, subtype, actor, actor.ID)
	event.Payload.Version = version
	return event
}

// PublishNotice has everyone accept a new text at their next use, unless it is the one in force.
func (c *Control) PublishNotice(ctx context.Context, actor policy.Actor, text string) (wire.PrivacyNotice, error) {
	c.changing.Lock()
	defer c.changing.Unlock()
	notice, err := c.Notice(ctx)
	if text = strings.TrimSpace(text); err != nil || notice.Text == text {
		return notice, err
	}
	notice = wire.PrivacyNotice{Version: notice.Version + 1, Text: text}
	return notice, c.rows().Choose(ctx, c.key, noticeChoice+strconv.FormatInt(notice.Version, 10), notice,
		c.noticeEvent(audit.TypeFormAssigned, "notice_published", actor, notice.Version))
}

// IsNoticeDue reports whether someone in a browser has yet to accept the notice in force.
func (c *Control) IsNoticeDue(ctx context.Context, p Principal) (bool, error) {
	if !p.InBrowser {
		return false, nil
	}
	notice, err := c.Notice(ctx)
	if err != nil {
		return false, err
	}
	accepted, err := c.rows().Accounts.HasAccepted(ctx, p.ID, notice.Version)
	return !accepted, err
}

// AnswerNotice records an acceptance, or a refusal, which ends the session.
func (c *Control) AnswerNotice(ctx context.Context, p Principal, version int64, accepted bool) error {
	notice, err := c.Notice(ctx)
	if err != nil || notice.Version != version {
		return cmp.Or[error](err, ErrNotice)
	}
	event := c.noticeEvent(audit.TypeFormSigned, "notice_accepted", p.Actor(), version)
	if event.Patient = p.Patient; accepted {
		return c.rows().Accounts.Accept(ctx, p.ID, version, event)
	}
	event.Type, event.Subtype = audit.TypeFormDeclined, "notice_declined"
	return cmp.Or(c.rows().Record(ctx, event), c.SignOut(ctx, p))
}

package access

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
)

// SharePath starts a share link. What follows the # never reaches a server's log.
const SharePath = "/#/share/"

// ErrShare reports a link that opens nothing.
var ErrShare = fault.New("bad_share", "the link is unknown, revoked, expired or someone else's", "ask for a new one")

// CheckShare refuses a share for an account that could not use it, or by one who has the study only on loan.
func (c *Control) CheckShare(ctx context.Context, p Principal, study catalog.Study, terms wire.ShareTerms) error {
	if p.Role == wire.RoleClinician && !p.AllPatients {
		care, err := c.rows().Accounts.CareOf(ctx, study.Patient)
		if !slices.ContainsFunc(care, func(r accountrows.Care) bool { return r.Account == p.Account && r.Until.IsZero() }) {
			return cmp.Or[error](err, ErrNotYours)
		}
	}
	if terms.Recipient.IsZero() {
		return nil
	}
	return c.checkClinician(terms.Recipient)
}

func (c *Control) shareHash(secret string) []byte { return c.key.MAC([]byte("share"), []byte(secret)) }

// Share makes the link that was declared. The same declaration gives the same link.
func (c *Control) Share(ctx context.Context, p Principal, study catalog.Study, declared wire.Declared) (link string, err error) {
	share := accountrows.Share{
		ID: declared.EventID, Study: study.ID, Sharer: p.ID, Recipient: declared.Share.Recipient,
		Expires: catalog.Time{Time: declared.Time.Add(time.Duration(declared.Share.Hours) * time.Hour)},
	}
	secret := patients.DeriveID(c.key, "share link", share.ID.String()).String()
	return SharePath + secret, c.rows().Accounts.AddShare(ctx, share, c.shareHash(secret), c.shareEvent(audit.TypeShare, "share_link", p, study, share))
}

func (c *Control) shareEvent(kind audit.Type, subtype rings.Code, p Principal, study catalog.Study, share accountrows.Share) audit.Event {
	event := c.patients.Site.Event(kind, subtype, p.Actor(), c.rows().Ref(rings.Local, study.ID))
	event.Patient, event.Payload = study.Patient, audit.Payload{Record: share.ID, Other: share.Recipient, Expires: share.Expires.Time}
	return event
}

func shareOf(s accountrows.Share) wire.Share {
	return wire.Share{ID: s.ID, Study: s.Study, Sharer: s.Sharer, Recipient: s.Recipient, Expires: s.Expires.Time, InForce: s.InForce()}
}

// Shares returns a study's links, without their secrets.
func (c *Control) Shares(ctx context.Context, study rings.ID) ([]wire.Share, error) {
	rows, err := c.rows().Accounts.SharesOf(ctx, study)
	all := make([]wire.Share, len(rows))
	for i, row := range rows {
		all[i] = shareOf(row)
	}
	return all, err
}

// OpenShare gives a signed-in clinician the study behind a link.
func (c *Control) OpenShare(ctx context.Context, p Principal, secret string) (wire.Share, error) {
	share, err := c.rows().Accounts.ShareBySecret(ctx, c.shareHash(secret))
	if errors.Is(err, catalog.ErrNotFound) || err == nil && !share.InForce() {
		err = ErrShare
	}
	if err != nil {
		return wire.Share{}, err
	}
	// Its own author, trying it out, does not use it up.
	if share.Sharer == p.ID || p.Role == wire.RoleAdmin {
		return shareOf(share), nil
	}
	study, err := c.rows().Study(ctx, share.Study)
	if share.Recipient = p.Account; err == nil {
		err = c.rows().Accounts.ClaimShare(ctx, share.ID, p.Account, c.shareEvent(audit.TypeShare, "share_opened", p, study, share))
	}
	if errors.Is(err, catalog.ErrNotFound) {
		return wire.Share{}, ErrShare
	}
	return shareOf(share), err
}

// RevokeShare ends a link, from the next request on.
func (c *Control) RevokeShare(ctx context.Context, p Principal, id rings.ID) error {
	share, err := c.rows().Accounts.Share(ctx, id)
	if err != nil {
		return err
	}
	study, err := c.rows().Study(ctx, share.Study)
	if err != nil {
		return err
	}
	return c.rows().Accounts.RevokeShare(ctx, id, c.shareEvent(audit.TypeRevoke, "share_revoked", p, study, share))
}

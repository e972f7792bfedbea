package workstation

import (
	"context"

	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/dicomwebapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/desks"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/serving/ohif"
)

func (s *station) assembleAccess(ctx context.Context) (err error) {
	tokens := make([]access.Token, len(s.cfg.API.Accounts))
	for i, account := range s.cfg.API.Accounts {
		tokens[i] = access.Token(account)
	}
	if s.api.Access, err = access.Open(ctx, s.cfg.Access, tokens, s.patients, s.log); err != nil {
		return err
	}
	if s.api.Hooks, err = feed.Open(s.cfg.Webhooks, s.api.Site, s.api.Catalog, s.secrets.Index.Derive("webhooks"), s.log); err != nil {
		return err
	}
	s.api.Access.Products.Find, s.api.Access.Products.Web = s.privacy.Records.Products.Settings, s.api.Hooks.Web()
	if s.api.Origins, err = dicomwebapi.ParseOrigins(s.cfg.DICOMweb.Origins); err != nil {
		return err
	}
	if dir := s.cfg.DICOMweb.OHIFDir; dir != "" {
		if s.api.OHIF, err = ohif.Open(dir); err != nil {
			return err
		}
		s.closers = append(s.closers, s.api.OHIF.Close)
	}
	s.intake.Scanner = clamd.Scanner(s.cfg.Uploads.Clamd)
	s.intake.Desks = desks.Desks{Control: s.api.Access, Library: s.api.Library}
	s.privacy.Rights.NameOf = s.api.Access.NameOf
	s.api.Leases.AfterRestart()
	s.loops = append(s.loops, s.api.Access.Run, s.api.Library.Run, s.api.Library.Follow, s.api.Hooks.Run)
	return s.intake.Scanner.Check()
}

package route

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync/atomic"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// ErrDownload refuses a browser's request for a file.
var ErrDownload = fault.New("download_off", "files are not given to a browser", "use the viewer or the mount; an admin can set access.allow_download")

type principalKey struct{}

// WithPrincipal notes who was admitted.
func WithPrincipal(ctx context.Context, p access.Principal) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// Principal is who was admitted.
func Principal(ctx context.Context) access.Principal {
	p, _ := ctx.Value(principalKey{}).(access.Principal)
	return p
}

// Actor is the caller, as an event names them.
func Actor(ctx context.Context) policy.Actor {
	return policy.Actor{Kind: policy.ActorUser, ID: Principal(ctx).ID}
}

// SubjectOfCapture says whose a capture is.
func SubjectOfCapture(capture catalog.Capture) access.Subject {
	return access.Subject{Patient: capture.Patient, Study: capture.Study, Unassigned: capture.Unassigned}
}

// SubjectOfRecording says whose a recording is, and whether the caller was there.
func SubjectOfRecording(ctx context.Context, capture catalog.Capture) access.Subject {
	subject := SubjectOfCapture(capture)
	subject.Present = capture.Includes(Principal(ctx).Account)
	return subject
}

// SubjectOfStudy says whose a study is.
func (k *Kit) SubjectOfStudy(ctx context.Context, id rings.ID) (access.Subject, error) {
	study, err := k.Catalog.Study(ctx, id)
	return access.Subject{Patient: study.Patient, Study: id, Unassigned: study.Unassigned}, err
}

// Reach refuses, and audits, a patient who is not the caller's.
func (k *Kit) Reach(ctx context.Context, subject access.Subject) error {
	err := k.Access.MayReach(ctx, Principal(ctx), subject)
	if errors.Is(err, access.ErrNotYours) {
		return k.Deny(ctx, subject, err)
	}
	return err
}

// Deny audits a refusal, and returns it.
func (k *Kit) Deny(ctx context.Context, subject access.Subject, why error) error {
	event := k.Site.Event(audit.TypeView, "api_request", Actor(ctx), rings.Ref{}).Stopped(policy.OutcomeRefused, fault.CodeOf(why))
	event.Patient = subject.Patient
	return cmp.Or(k.Catalog.Record(ctx, event), why)
}

// See commits the one event for the caller's look at a study.
func (k *Kit) See(ctx context.Context, subject access.Subject) error {
	return k.Access.Saw(ctx, Principal(ctx), access.EventStudyAccess, subject)
}

// Searched commits that the caller has searched the patients, and not for what.
func (k *Kit) Searched(ctx context.Context) error {
	return k.Catalog.Record(ctx, k.Site.Event(audit.TypeView, "patient_search", Actor(ctx), rings.Ref{}))
}

// SeeListed commits that the caller is shown these patients' identifiers.
func (k *Kit) SeeListed(ctx context.Context, listed ...rings.ID) error {
	subjects := make([]access.Subject, len(listed))
	for i, id := range listed {
		subjects[i].Patient = id
	}
	return k.Access.Saw(ctx, Principal(ctx), "patient_found", subjects...)
}

// SeeStudy is [Kit.See] by id.
func (k *Kit) SeeStudy(ctx context.Context, id rings.ID) error {
	subject, err := k.SubjectOfStudy(ctx, id)
	if err != nil {
		return err
	}
	return k.See(ctx, subject)
}

// Withheld says why a capture is shown to no one, if it is not. Recordings have a route of their own.
func Withheld(capture catalog.Capture) error {
	switch {
	case capture.Reason == catalog.ReasonQuarantined:
		return catalog.ErrQuarantined
	case capture.Expires > 0:
		return catalog.ErrNotFound
	}
	return nil
}

// SeeCapture audits the look at a capture's study, and returns the capture.
func (k *Kit) SeeCapture(ctx context.Context, id rings.ID) (catalog.Capture, error) {
	capture, err := k.Catalog.Capture(ctx, id)
	if err = cmp.Or(err, Withheld(capture)); err != nil {
		return capture, err
	}
	return capture, k.See(ctx, SubjectOfCapture(capture))
}

// MayDownload refuses, and audits, a browser's request for a file.
func (k *Kit) MayDownload(ctx context.Context) error {
	if k.Access.MayDownload(Principal(ctx)) {
		return nil
	}
	return k.Deny(ctx, access.Subject{}, ErrDownload)
}

// WhileAdmitted returns content that stops being readable soon after the caller's right to it ends.
func (k *Kit) WhileAdmitted(ctx context.Context, subject access.Subject, content io.ReaderAt) io.ReaderAt {
	return &watchedContent{ReaderAt: content, isAdmitted: func() bool { return k.IsAdmitted(ctx, subject) }}
}

// IsAdmitted reports whether the caller is still signed in, and may still see the subject.
func (k *Kit) IsAdmitted(ctx context.Context, subject access.Subject) bool {
	return k.Access.IsStill(ctx, Principal(ctx)) && k.Access.MayReach(ctx, Principal(ctx), subject) == nil
}

type watchedContent struct {
	io.ReaderAt
	isAdmitted func() bool
	unchecked  atomic.Int64
}

func (c *watchedContent) ReadAt(p []byte, offset int64) (int, error) {
	const checkEvery = 4 << 20
	if c.unchecked.Add(int64(len(p))) > checkEvery {
		if !c.isAdmitted() {
			return 0, access.ErrUnknown
		}
		c.unchecked.Store(0)
	}
	return c.ReaderAt.ReadAt(p, offset)
}

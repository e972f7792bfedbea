package audit

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/rings"
)

// A Request is what every event of one API request has in common.
type Request struct {
	Correlation, Session rings.ID
	// Device is the browser that it comes from, if it does.
	Device rings.ID
	// Actor is who asks. Its events get the fields below.
	Actor          rings.ID
	Client         rings.ID
	Represented    rings.ID
	DelegationRole rings.Code
}

type requestKey struct{}

// WithRequest has every event that is committed under ctx marked as part of request.
func WithRequest(ctx context.Context, request Request) context.Context {
	return context.WithValue(ctx, requestKey{}, request)
}

// RequestOf returns what [WithRequest] was given, or the zero Request.
func RequestOf(ctx context.Context) Request {
	request, _ := ctx.Value(requestKey{}).(Request)
	return request
}

// Mark returns e as part of the request.
func (r Request) Mark(e Event) Event {
	e.Payload.Correlation = cmp.Or(e.Payload.Correlation, r.Correlation)
	e.Payload.UserDevice = cmp.Or(e.Payload.UserDevice, r.Device)
	if e.Actor.ID != r.Actor || r.Actor.IsZero() {
		return e
	}
	e.Payload.Session, e.Payload.Emitter = cmp.Or(e.Payload.Session, r.Session), cmp.Or(e.Payload.Emitter, r.Client)
	if e.Represented.IsZero() {
		e.Represented, e.DelegationRole = r.Represented, r.DelegationRole
	}
	return e
}

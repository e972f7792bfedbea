package desk

import (
	"net/http"

	"github.com/ringfence/ringfence/edge/internal/ambient"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

var errNoSession = fault.New("no_session", "no capture session is open", "POST /v1/sessions opens one")

// Handler returns the routes.
func (d *Desk) Handler() http.Handler {
	routes := http.NewServeMux()
	add := func(pattern string, role rings.Code, status int, serve func(call) (any, error)) {
		routes.Handle(pattern, d.handle(role, status, serve))
	}
	add("/", RoleCamera, http.StatusNotFound, func(call) (any, error) { return nil, errRoute })
	addPage(routes)
	add("POST /v1/sign-in", anyone, http.StatusCreated, d.signIn)
	add("POST /v1/unlock", anyone, http.StatusOK, d.unlock)
	add("POST /v1/sign-out", anyone, http.StatusOK, func(c call) (any, error) {
		d.Roster.SignOut(c.token)
		return struct{}{}, nil
	})
	add("GET /v1/desk", RoleOperator, http.StatusOK, d.state)
	add("POST /v1/patients/search", RoleOperator, http.StatusOK, d.findPatients)
	add("POST /v1/photos", RoleCamera, http.StatusCreated, d.takePhotos)

	add("POST /v1/sessions", RoleOperator, http.StatusCreated, d.openSession)
	add("GET /v1/sessions/current", RoleCamera, http.StatusOK, d.currentSession)
	add("DELETE /v1/sessions/{id}", RoleOperator, http.StatusOK, func(c call) (any, error) { return struct{}{}, d.Room.Close(c.actor, c.id()) })

	add("GET /v1/zones", RoleOperator, http.StatusOK, func(call) (any, error) { return d.Zones.List(), nil })
	add("POST /v1/zones", RoleOperator, http.StatusCreated, d.createZone)
	add("DELETE /v1/zones/{id}", RoleOperator, http.StatusOK, func(c call) (any, error) {
		_, err := d.Zones.Remove(c.actor, c.id())
		return struct{}{}, err
	})
	add("POST /v1/zones/{id}/consent-notice", RoleOperator, http.StatusOK, d.attest(wire.EventConsentNotice))
	add("POST /v1/zones/{id}/staff-disclosure", RoleOperator, http.StatusOK, d.attest(wire.EventStaffDisclosure))
	add("POST /v1/zones/{id}/activate", RoleOperator, http.StatusOK, step(d.Zones.Activate))
	add("POST /v1/zones/{id}/deactivate", RoleOperator, http.StatusOK, step(d.Zones.Deactivate))
	add("POST /v1/zones/{id}/stream", RoleCamera, http.StatusOK, d.feed)
	add("POST /v1/zones/{id}/clips", RoleOperator, http.StatusAccepted, d.record(wire.KindClip))
	add("POST /v1/zones/{id}/recordings", RoleOperator, http.StatusAccepted, d.record(wire.KindRecording))
	add("POST /v1/zones/{id}/stop", RoleOperator, http.StatusOK, step(d.Zones.Stop))
	return guarded(routes)
}

func (d *Desk) openSession(c call) (any, error) {
	visit, err := decode[wire.Visit](c)
	if err != nil {
		return nil, err
	}
	return d.Room.Open(c.actor, visit)
}

func (d *Desk) currentSession(call) (any, error) {
	if open := d.Room.Current(); open != nil {
		return open, nil
	}
	return nil, errNoSession
}

func (d *Desk) createZone(c call) (any, error) {
	body, err := decode[struct {
		Modality rings.Code
		Name     string
	}](c)
	if err != nil {
		return nil, err
	}
	return d.Zones.Create(c.actor, body.Modality, body.Name)
}

func step(take func(policy.Actor, rings.ID) (ambient.Zone, error)) func(call) (any, error) {
	return func(c call) (any, error) { return take(c.actor, c.id()) }
}

func (d *Desk) attest(which rings.Code) func(call) (any, error) {
	return func(c call) (any, error) {
		body, err := decode[struct{ Text string }](c)
		if err != nil {
			return nil, err
		}
		return d.Zones.Attest(which, c.actor, c.id(), body.Text)
	}
}

func (d *Desk) feed(c call) (any, error) {
	seconds, err := d.Zones.Feed(c.Context(), c.actor, c.id(), whileAdmitted{c, d})
	return map[string]int{"seconds": seconds}, err
}

func (d *Desk) record(kind rings.Code) func(call) (any, error) {
	return func(c call) (any, error) {
		order, err := decode[wire.RecordingOrder](c)
		var visit *session.Session
		if err == nil && kind == wire.KindRecording {
			visit, err = d.sessionOf(c)
		}
		if err != nil {
			return nil, err
		}
		meeting, err := d.Zones.Record(kind, c.actor, c.id(), order, visit)
		return struct {
			Meeting rings.ID `json:"meeting,omitzero"`
		}{meeting}, err
	}
}

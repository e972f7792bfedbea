// Package recordingapi is the routes of recordings, their transcripts and voice profiles.
package recordingapi

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/recordings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// pieceSeconds is how much sound one request gets.
const pieceSeconds = 10

// Routes is what they need.
type Routes struct {
	*route.Kit
	Desk *recordings.Desk
}

type pieceQuery struct {
	ID   rings.ID `path:"id"`
	From float64  `query:"from" minimum:"0" doc:"In seconds."`
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/meetings", "list-recordings", "List the recordings that the caller may hear, the newest first", route.Custodians), s.list)
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/recordings/{id}", "get-recording", "Get the file of an evidence clip or a recording", route.Custodians),
		[]string{route.RawBytes}, s.file)
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/recordings/{id}", "destroy-recording",
		"Destroy a clip, a recording, a transcript or a voice profile before it expires", route.Custodians), func(ctx context.Context, in *route.Object) error {
		return s.Desk.Intake.DestroyRecording(ctx, route.Actor(ctx), in.ID)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/recordings/{id}/meeting", "get-meeting", "Get who was present at a recording, and its transcript", route.Custodians),
		func(ctx context.Context, in *route.Object) (wire.Hearing, error) {
			recording, err := s.open(ctx, in.ID)
			if err != nil {
				return wire.Hearing{}, err
			}
			return s.Desk.Hear(ctx, recording)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/recordings/{id}/meeting", "assign-recording", "Say who was present at a recording", route.Admins),
		func(ctx context.Context, in *route.PostedTo[wire.Attendance]) error {
			return s.Desk.Assign(ctx, route.Actor(ctx), in.ID, in.Body)
		})
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/recordings/{id}/sound", "get-sound", "Get ten seconds of a recording, to play them", route.Custodians),
		[]string{"audio/wav"}, s.piece)
	route.Perform(s.Kit, operations, route.Accepted(route.For(http.MethodPost, "/v1/recordings/{id}/transcript", "order-transcript", "Have a recording transcribed", route.Custodians)),
		func(ctx context.Context, in *route.Object) error {
			return s.Desk.OrderTranscript(ctx, route.Actor(ctx), in.ID)
		})
	route.Perform(s.Kit, operations, route.Accepted(route.For(http.MethodPost, "/v1/recordings/{id}/voice-profiles", "order-voice-profile",
		"Have a voice profile made of a stretch of a recording", route.Custodians)), func(ctx context.Context, in *route.PostedTo[wire.VoiceOrder]) error {
		return s.Desk.OrderProfile(ctx, route.Actor(ctx), in.ID, in.Body)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/voice-profiles", "list-voice-profiles", "List the voice profiles that the caller may destroy", route.Custodians), s.profiles)
}

// open commits one event for a session's use of a recording, so the log never has which part was heard, or for how long.
func (s *Routes) open(ctx context.Context, id rings.ID) (catalog.Capture, error) {
	recording, err := s.Desk.Recording(ctx, id)
	if err != nil {
		return recording, err
	}
	return recording, s.Access.Saw(ctx, route.Principal(ctx), "recording_opened", access.Subject{Patient: recording.Patient, Study: id})
}

func (s *Routes) piece(ctx context.Context, in *pieceQuery) (route.Download, error) {
	var piece bytes.Buffer
	recording, err := s.open(ctx, in.ID)
	if err == nil {
		err = s.Desk.WithSound(ctx, recording, func(sound recordings.Sound) error { return sound.WriteWAV(&piece, in.From, in.From+pieceSeconds) })
	}
	return route.Download{ContentType: "audio/wav", Write: func(w io.Writer) error {
		defer clear(piece.Bytes())
		_, err := piece.WriteTo(w)
		return err
	}}, err
}

func (s *Routes) file(ctx context.Context, in *route.Object) (route.Download, error) {
	if err := s.MayDownload(ctx); err != nil {
		return route.Download{}, err
	}
	recording, err := s.Desk.Recording(ctx, in.ID)
	if err == nil {
		err = s.Catalog.Record(ctx, recording.RecordedEvent(s.Site, audit.TypeView, "recording_read", route.Actor(ctx)))
	}
	if err != nil {
		return route.Download{}, err
	}
	content, err := s.Desk.Intake.Open(ctx, recording)
	return route.Download{ContentType: route.RawBytes, Write: func(w io.Writer) error {
		defer content.Close()
		return content.CopyTo(w)
	}}, err
}

// listed shows each capture of these kinds that the caller may reach, and audits the patients whom that names.
func listed[T any](ctx context.Context, s *Routes, show func(wire.Recording, catalog.Capture) T, kinds ...rings.Code) ([]T, error) {
	captures, err := s.Catalog.Recorded(ctx, kinds...)
	if err != nil {
		return nil, err
	}
	all, named := []T{}, []rings.ID{}
	for _, capture := range captures {
		err := s.Access.MayReach(ctx, route.Principal(ctx), route.SubjectOfRecording(ctx, capture))
		var shown wire.Recording
		if err == nil {
			shown, err = s.Desk.Shown(ctx, capture)
		}
		if errors.Is(err, access.ErrNotYours) || patients.IsUnreadable(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if all = append(all, show(shown, capture)); shown.Patient != nil {
			named = append(named, shown.Patient.ID)
		}
	}
	return all, s.SeeListed(ctx, named...)
}

func (s *Routes) list(ctx context.Context, _ *route.Nothing) ([]wire.Recording, error) {
	return listed(ctx, s, func(shown wire.Recording, _ catalog.Capture) wire.Recording { return shown }, wire.KindClip, wire.KindRecording)
}

func (s *Routes) profiles(ctx context.Context, _ *route.Nothing) ([]wire.VoiceProfile, error) {
	return listed(ctx, s, func(shown wire.Recording, profile catalog.Capture) wire.VoiceProfile {
		return wire.VoiceProfile{ID: profile.ID, Speaker: profile.Origin, Patient: shown.Patient, Made: shown.Taken, Expires: shown.Expires}
	}, wire.KindVoiceProfile)
}

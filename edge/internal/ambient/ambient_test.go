package ambient

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	wavHeader = "RIFF\xff\xff\xff\xffWAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data\xff\xff\xff\xff"
	y4mHeader = "YUV4MPEG2 W32 H32 F2:1 Ip C420jpeg\n"
)

var operator = policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()}

// square is seconds of a square wave at 8 kHz, whose level is that of its amplitude.
func square(amplitude int16, seconds int) string {
	return string(Must(binary.Append(nil, binary.LittleEndian, slices.Repeat([]int16{amplitude, -amplitude}, 4000*seconds))))
}

// frame is bright in its top rows.
func frame(rows int) string {
	return "FRAME\n" + strings.Repeat("\xff", 32*rows) + strings.Repeat("\x00", 32*(32-rows)+512)
}

func newZones(b *Box) *Zones {
	z := &Zones{
		Limits: Limits{Window: time.Minute, LongestClip: time.Minute, LongestRecording: time.Hour, LongestRetention: 24 * time.Hour},
		File:   filepath.Join(b.Dir, "zones.json"), Spool: b.Spool, Journal: b.Journal, Log: safelog.Discard(),
	}
	Must(0, z.Load())
	return z
}

func activeZone(b *Box, modality rings.Code) (*Zones, rings.ID) {
	z := newZones(b)
	id := Must(z.Create(operator, modality, "")).ID
	Must(z.Attest(wire.EventConsentNotice, operator, id, "a sign"))
	Must(z.Attest(wire.EventStaffDisclosure, operator, id, "a memo"))
	Must(z.Activate(operator, id))
	b.Audit()
	return z, id
}

// then runs in the middle of a stream.
type then func()

func (do then) Read([]byte) (int, error) { do(); return 0, io.EOF }

func summary(o Opened, measure string) readings.Summary {
	return Must(readings.Summarise([]byte(o.Content)))[measure]
}

func TestNoStreamIsReadWithoutNoticeDisclosureAndActivation(t *testing.T) {
	b := NewBox(t)
	z := newZones(b)
	id := Must(z.Create(operator, Audio, "Room 2")).ID
	for _, which := range []rings.Code{wire.EventConsentNotice, wire.EventStaffDisclosure} {
		_, activateErr := z.Activate(operator, id)
		_, feedErr := z.Feed(t.Context(), operator, id, then(func() { t.Error("the stream was read") }))
		if activateErr == nil || !errors.Is(feedErr, errInactive) {
			t.Errorf("without %s: %v, %v", which, activateErr, feedErr)
		}
		Must(z.Attest(which, operator, id, "the text"))
	}
	Must(z.Activate(operator, id))
	if _, err := z.Remove(operator, id); err == nil || !newZones(b).List()[0].Active {
		t.Error("an active zone was removed or forgotten")
	}
	Must(z.Deactivate(operator, id))
	Must(z.Remove(operator, id))
	want := []string{
		"zone_created", "zone_activated no_consent_notice", "zone_stream zone_inactive", "zone_consent_notice", "zone_activated no_staff_disclosure",
		"zone_staff_disclosure", "zone_activated", "zone_removed zone_active", "zone_deactivated", "zone_removed",
	}
	if got := b.Audit(); !slices.Equal(got, want) || len(newZones(b).List()) > 0 {
		t.Errorf("audited %q", got)
	}
}

func TestOnlyTheLevelOfASoundLeaves(t *testing.T) {
	b := NewBox(t)
	z, id := activeZone(b, Audio)
	rapid.Check(t, func(t *rapid.T) {
		amplitude, seconds := rapid.Int16Min(1).Draw(t, "amplitude"), rapid.IntRange(1, 3).Draw(t, "seconds")
		Must(z.Feed(t.Context(), operator, id, iotest.HalfReader(strings.NewReader(wavHeader+square(amplitude, seconds)+"odd"))))
		got := b.Drain(t.Context())
		level := summary(got[0], "sound_level")
		if len(got) != 1 || got[0].Kind != wire.KindEvents || len(got[0].Content) > 200 || level.Count != seconds ||
			math.Abs(level.Mean-20*math.Log10(float64(amplitude)/32768)) > 0.051 {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestAClipHoldsWhatWasAskedForAndNoMore(t *testing.T) {
	b := NewBox(t)
	z, id := activeZone(b, Audio)
	expires := time.Now().Add(time.Hour).UTC()
	ask := then(func() {
		Must(z.Record(wire.KindClip, operator, id, wire.RecordingOrder{Seconds: 1, Expires: expires}, nil))
	})
	// It is asked for in the middle of the last tenth of a second.
	before := square(3, 1)
	Must(z.Feed(t.Context(), operator, id, io.MultiReader(strings.NewReader(wavHeader+before[:15000]), ask, strings.NewReader(before[15000:]+square(5, 1)+square(7, 1)))))
	got := b.Drain(t.Context())
	if len(got) != 2 || got[0].Content != wavHeader+square(5, 1) || !got[0].Expires.Equal(expires) || got[0].Origin != id {
		t.Fatalf("got %d captures, the first of %d bytes", len(got), len(got[0].Content))
	}
	if audited := b.Audit(); !slices.Equal(audited, []string{"zone_stream", "clip_started", "clip_retained"}) {
		t.Errorf("audited %q", audited)
	}
}

func TestACameraZoneKeepsMotionAndRefusesToKeepPictures(t *testing.T) {
	b := NewBox(t)
	z, id := activeZone(b, Camera)
	order := wire.RecordingOrder{Seconds: 1, Expires: time.Now().Add(time.Hour), Participants: []wire.Participant{{ID: rings.NewID(), Notified: true}}}
	ask := then(func() {
		for _, kind := range []rings.Code{wire.KindClip, wire.KindRecording} {
			if _, err := z.Record(kind, operator, id, order, nil); !errors.Is(err, errCamera) {
				t.Errorf("a %s: %v", kind, err)
			}
		}
	})
	Must(z.Feed(t.Context(), operator, id, io.MultiReader(strings.NewReader(y4mHeader+frame(0)+frame(0)), ask, strings.NewReader(frame(8)+frame(10)+frame(10)+frame(10)))))
	got := b.Drain(t.Context())
	if motion := summary(got[0], "motion"); len(got) != 1 || motion.Count != 3 || motion.Max != 0.25 || motion.Min != 0 {
		t.Errorf("%d captures, and motion is %+v", len(got), motion)
	}
	if audited := b.Audit(); !slices.Equal(audited, []string{"zone_stream", "clip_started camera_keeps_no_video", "recording_started camera_keeps_no_video"}) {
		t.Errorf("audited %q", audited)
	}
}

func TestARecordingCarriesItsMeetingAndEndsWithItsPatientsSession(t *testing.T) {
	b := NewBox(t)
	z, id := activeZone(b, Audio)
	room, colleague := &session.Room{Journal: b.Journal, Life: time.Hour}, wire.Participant{ID: rings.NewID(), Notified: true}
	visit := Must(room.Open(operator, wire.Visit{Patient: wire.Patient{ID: "first"}}))
	order := wire.RecordingOrder{Expires: time.Now().Add(2 * time.Hour), PatientNotified: new(false), Participants: []wire.Participant{colleague, colleague, {ID: operator.ID, Notified: true}}}
	var meeting rings.ID
	ask := then(func() {
		if _, err := z.Record(wire.KindRecording, operator, id, order, visit); !errors.Is(err, errNotNotified) {
			t.Errorf("with the patient not told: %v", err)
		}
		*order.PatientNotified = true
		meeting = Must(z.Record(wire.KindRecording, operator, id, order, visit))
	})
	next := then(func() {
		Must(0, room.Close(operator, visit.ID))
		Must(room.Open(operator, wire.Visit{Patient: wire.Patient{ID: "next"}}))
	})
	Must(z.Feed(t.Context(), operator, id, io.MultiReader(strings.NewReader(wavHeader), ask, strings.NewReader(square(5, 1)), next, strings.NewReader(square(9, 1)))))
	got := b.Drain(t.Context())[0]
	if want := (wire.Meeting{ID: meeting, Operator: operator.ID, Participants: []rings.ID{colleague.ID}}); !reflect.DeepEqual(got.Meeting, want) ||
		got.Patient.ID != "first" || got.Origin != id || got.Content != wavHeader+square(5, 1)[1600:] {
		t.Errorf("%+v of %q, in %d bytes", got.Meeting, got.Patient.ID, len(got.Content))
	}
	var named []rings.Code
	Must(0, b.Journal.Replay(func(events []audit.Event) error {
		for _, event := range events {
			if event.Payload.Meeting == meeting {
				named = append(named, event.Subtype)
			}
		}
		return nil
	}))
	if !slices.Equal(slices.Compact(named), []rings.Code{"participant_notified", "patient_notified", "recording_started", "recording_retained"}) {
		t.Errorf("the meeting is named by %q", named)
	}
}

func TestARecordingNeedsAnExpiryAndNotifiedParticipantsAndEndsWithItsZone(t *testing.T) {
	b := NewBox(t)
	z, id := activeZone(b, Audio)
	expires, present := time.Now().Add(2*time.Hour), []wire.Participant{{ID: rings.NewID(), Notified: true}}
	ask := then(func() {
		for want, order := range map[string]wire.RecordingOrder{
			"bad_expiry 1": {Participants: present}, "bad_expiry 2": {Participants: present, Expires: expires.Add(24 * time.Hour)},
			"bad_length": {Participants: present, Expires: expires, Seconds: math.MaxInt64}, "participants_not_notified 1": {Expires: expires},
			"participants_not_notified 2": {Expires: expires, Participants: append(present, wire.Participant{ID: rings.NewID()})},
		} {
			if _, err := z.Record(wire.KindRecording, operator, id, order, nil); string(fault.CodeOf(err)) != strings.Fields(want)[0] {
				t.Errorf("got %v, want %s", err, want)
			}
		}
		Must(z.Record(wire.KindRecording, operator, id, wire.RecordingOrder{Expires: expires, Participants: present}, nil))
	})
	off := then(func() { Must(z.Deactivate(operator, id)) })
	const unit = 1600
	_, err := z.Feed(t.Context(), operator, id, io.MultiReader(strings.NewReader(wavHeader), ask, strings.NewReader(square(5, 2)), off, strings.NewReader(square(9, 2))))
	if got := b.Drain(t.Context()); !errors.Is(err, errInactive) || got[1].Content != wavHeader+square(5, 2)[unit:] {
		t.Errorf("%v, and %d bytes", err, len(got[1].Content))
	}
	if got := b.Audit()[6:]; !slices.Equal(got, []string{"participant_notified", "recording_started", "zone_deactivated", "recording_retained"}) {
		t.Errorf("audited %q", got)
	}
}

func FuzzMedia(f *testing.F) {
	f.Add([]byte(wavHeader + square(3, 1)[:2000]))
	f.Add([]byte(y4mHeader + frame(1) + frame(2)))
	f.Fuzz(func(t *testing.T, stream []byte) {
		for _, open := range []func(io.Reader) (medium, error){openSound, openVideo} {
			source, buffer := bytes.NewReader(stream), make([]byte, 101)
			raw, err := open(source)
			for err == nil {
				_, err = raw.next(source, buffer, func(*sound, []byte) {})
				if _, level := raw.level(); !(level >= silence && level <= 1) || len(bytes.Trim(buffer, "\x00")) > 0 {
					t.Fatalf("level %v, leaving %q", level, buffer)
				}
			}
			if !isEnd(err) && !errors.Is(err, ErrStream) {
				t.Fatal(err)
			}
		}
	})
}

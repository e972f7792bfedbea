package desk

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringfence/ringfence/edge/internal/operators"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	// refusalsShownFor keeps last month's refusals off today's desk.
	refusalsShownFor = 24 * time.Hour
	// usualWait keeps a notice from coming and going with each photo, and moving the buttons under a finger.
	usualWait = 5 * time.Second
)

// state puts all that the desk knows into words, so that the page and the commands say the same.
func (d *Desk) state(c call) (any, error) {
	link, until := d.Roster.Link(c.operator)
	open, tallies, err := d.Room.Show(c.actor)
	state := wire.DeskState{
		Operator: wire.DeskOperator{
			Name: cmp.Or(c.account.Name, c.operator.Name), Local: c.isLocal(), IdleSeconds: int64(d.Roster.Idle / time.Second),
			Colleagues: append([]wire.Colleague{}, c.operator.Colleagues...),
		},
		Time: time.Now(), Session: open, Notices: append(linkNotices(link, until), spoolNotices(d.Status(), link)...), Zones: d.Zones.Shown(),
		Captures: []wire.DeskCaptures{}, Refused: []wire.Refused{},
		LongestClip: int64(d.Zones.LongestClip / time.Second), LongestRetention: int64(d.Zones.LongestRetention / time.Second),
	}
	for _, refused := range link.Refused {
		if time.Since(refused.Taken) < refusalsShownFor {
			state.Refused = append(state.Refused, refused)
		}
	}
	for _, tally := range tallies {
		if counts := tally.Counts(); counts.Taken > 0 {
			state.Captures = append(state.Captures, capturesOf(counts, state.Refused))
		}
	}
	return state, err
}

func linkNotices(link operators.Link, until time.Time) []wire.DeskNotice {
	notice := wire.DeskNotice{Code: "linked", Tone: wire.ToneGood, Text: "Connected to the workstation."}
	switch {
	case !link.Known:
		notice = wire.DeskNotice{Code: "linking", Tone: wire.ToneWarn, Text: "Calling the workstation."}
	case errors.Is(link.Trouble, operators.ErrRevoked):
		notice = wire.DeskNotice{Code: "revoked", Tone: wire.ToneBad, Text: "The workstation has revoked this edge, and takes nothing from it. Stop using it, and tell your admin."}
	case link.Trouble != nil:
		notice = wire.DeskNotice{Code: "offline", Tone: wire.ToneWarn, Text: "The workstation cannot be reached. You can carry on: captures wait on the edge, encrypted."}
		if !until.IsZero() {
			notice.Text += " Your sign-in ends in " + span(time.Until(until)) + ", and no new one can be made until the workstation is back."
		}
	}
	return []wire.DeskNotice{notice}
}

func spoolNotices(status wire.DeviceStatus, link operators.Link) (notices []wire.DeskNotice) {
	add := func(code, tone rings.Code, text string) {
		notices = append(notices, wire.DeskNotice{Code: code, Tone: tone, Text: text})
	}
	if status.Full {
		add("full", wire.ToneBad, "The edge's disk is full, so it takes no new captures. Keep them on the camera or the scanner, and tell your admin.")
	}
	if status.SetAside > 0 {
		add("set_aside", wire.ToneBad, "The edge has set aside "+count(status.SetAside, "capture")+" that it could not deliver. Tell your admin.")
	}
	if status.Backlog > 0 && (link.Trouble != nil || time.Since(status.Oldest) > usualWait) {
		add("backlog", wire.ToneWarn, "The workstation has yet to get "+count(status.Backlog, "capture")+". The oldest has waited "+span(time.Since(status.Oldest))+".")
	}
	return notices
}

func capturesOf(counts spool.Counts, refused []wire.Refused) wire.DeskCaptures {
	shown := wire.DeskCaptures{Capture: counts.Latest, Taken: counts.At, What: whatOf(counts), Where: "On the workstation", Tone: wire.ToneGood}
	isRefused := counts.Taken == 1 && slices.ContainsFunc(refused, func(r wire.Refused) bool { return r.Capture == counts.Latest })
	switch {
	case counts.Lost > 0:
		shown.Where, shown.Tone = "Could not be delivered", wire.ToneBad
	case isRefused:
		shown.Where, shown.Tone = "On the workstation, which cannot use it", wire.ToneBad
	case counts.Delivered < counts.Taken:
		shown.Where, shown.Tone = "Safe on the edge, not yet on the workstation", wire.ToneWarn
	}
	if counts.Taken > 1 && counts.Delivered < counts.Taken {
		shown.Where += fmt.Sprintf(": %d of %d", cmp.Or(counts.Lost, counts.Taken-counts.Delivered), counts.Taken)
	}
	return shown
}

func whatOf(counts spool.Counts) string {
	switch taken := int64(counts.Taken); {
	case counts.Kind == "":
		return count(taken, "file") + " from a scanner"
	case counts.Kind == wire.KindReadings:
		return "Sensor readings"
	case counts.Kind == wire.KindRecording:
		return "Recording"
	case taken > 1:
		return count(taken, "photo")
	case counts.CaptureType == wire.Dermoscopic:
		return "Dermoscopic photo"
	case counts.CaptureType == wire.Macroscopic:
		return "Macroscopic photo"
	}
	return "Photo"
}

func count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// span never rounds up, since it may be a promise.
func span(length time.Duration) string {
	hours, minutes := int64(length/time.Hour), int64(length%time.Hour/time.Minute)
	switch {
	case length < time.Minute:
		return "less than a minute"
	case hours == 0:
		return count(minutes, "minute")
	}
	return count(hours, "hour") + " " + count(minutes, "minute")
}

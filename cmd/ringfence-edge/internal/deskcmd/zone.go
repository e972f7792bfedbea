package deskcmd

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const longestNotice = 64 << 10

var (
	errZone      = fault.New("no_such_zone", "no zone has this name or id, or several have", "'ringfence-edge desk zone list' gives each one's id")
	errColleague = fault.New("no_such_colleague", "--with is neither an id nor the name of one colleague", "'ringfence-edge desk status --json' lists them")
)

func zoneCommand() *cobra.Command {
	group := &cobra.Command{
		Use: "zone", Short: "Govern the rooms' microphones and cameras, and record",
		Example: `  ringfence-edge desk zone add "Room 2" --modality audio
  ringfence-edge desk zone notice "Room 2" <sign.txt
  ringfence-edge desk zone disclosure "Room 2" <memo.txt
  ringfence-edge desk zone on "Room 2"
  ringfence-edge desk zone record "Room 2" --session ID --with "A. User" --all-told`,
	}
	add(group, "list", "Show each zone, and what it is doing", cobra.NoArgs, desk.listZones)
	add(group, "add NAME", "Add a zone, and print its id", cobra.ExactArgs(1), func(d desk, args []string) error {
		var zone struct{ ID rings.ID }
		err := d.call("POST /v1/zones", map[string]string{"name": args[0], "modality": d.flag("modality")}, &zone)
		if err == nil {
			d.say("%s", zone.ID)
		}
		return err
	}).Flags().String("modality", "audio", "`audio` or camera")

	// step adds a command that sends one request about a zone. Its route has the zone's path for %s.
	step := func(name, short, route string, body func(desk, wire.DeskState) (query string, _ any, _ error)) *cobra.Command {
		return add(group, name+" ZONE", short, cobra.ExactArgs(1), func(d desk, args []string) error {
			state, err := d.state()
			if err != nil {
				return err
			}
			named := slices.DeleteFunc(state.Zones, func(zone wire.DeskZone) bool { return zone.Name != args[0] && zone.ID.String() != args[0] })
			if len(named) != 1 {
				return errZone
			}
			query, request, err := body(d, state)
			if err != nil {
				return err
			}
			var answer struct{ Meeting rings.ID }
			if err = d.call(fmt.Sprintf(route, "/v1/zones/"+named[0].ID.String())+query, request, &answer); !answer.Meeting.IsZero() {
				d.say("Recording meeting %s.", answer.Meeting)
			}
			return err
		})
	}
	nothing := func(desk, wire.DeskState) (string, any, error) { return "", nil, nil }
	text := func(d desk, _ wire.DeskState) (string, any, error) {
		words, err := io.ReadAll(io.LimitReader(d.InOrStdin(), longestNotice)) // one that is cut here is over the edge's limit
		return "", map[string]string{"text": string(words)}, err
	}
	step("notice", "Put on record the words that patients are shown, from standard input", "POST %s/consent-notice", text)
	step("disclosure", "Put on record the words that staff were told, from standard input", "POST %s/staff-disclosure", text)
	step("on", "Switch a zone on", "POST %s/activate", nothing)
	step("off", "Switch a zone off, and end any recording", "POST %s/deactivate", nothing)
	step("remove", "Remove a zone that is off", "DELETE %s", nothing)
	step("stop", "End a clip or a recording, and keep what it has", "POST %s/stop", nothing)

	var length, life time.Duration
	var with []string
	order := func(state wire.DeskState) wire.RecordingOrder {
		return wire.RecordingOrder{Seconds: int64(length / time.Second), Expires: state.Time.Add(life)}
	}
	clip := step("clip", "Keep a short clip of a zone's sound, from now on", "POST %s/clips", func(_ desk, state wire.DeskState) (string, any, error) {
		return "", order(state), nil
	})
	record := step("record", "Record a consultation or a meeting, from now on", "POST %s/recordings", func(d desk, state wire.DeskState) (string, any, error) {
		asked, told := order(state), d.flag("all-told") == "true"
		asked.PatientNotified = &told
		for _, who := range with {
			id, err := colleague(state, who)
			if err != nil {
				return "", nil, err
			}
			asked.Participants = append(asked.Participants, wire.Participant{ID: id, Notified: told})
		}
		return "?session=" + strings.TrimSpace(d.flag("session")), asked, nil
	})
	for _, command := range []*cobra.Command{clip, record} {
		command.Flags().DurationVar(&length, "length", 0, "how long it runs, such as 30s; a recording may also be stopped")
		command.Flags().DurationVar(&life, "keep-for", 24*time.Hour, "when it is destroyed")
	}
	record.Flags().String("session", "", "the `id` of the patient's session, or none for a meeting of staff (required)")
	record.Flags().StringArrayVar(&with, "with", nil, "the `name` or the id of a colleague who is present; repeat it for each")
	record.Flags().Bool("all-told", false, "you have told everyone present, the patient included")
	cli.Require(clip, "length")
	cli.Require(record, "session")
	return group
}

func colleague(state wire.DeskState, who string) (rings.ID, error) {
	if id, err := rings.ParseID(who); err == nil {
		return id, nil
	}
	named := slices.DeleteFunc(slices.Clone(state.Operator.Colleagues), func(c wire.Colleague) bool { return !strings.EqualFold(c.Name, who) })
	if len(named) != 1 {
		return rings.ID{}, errColleague
	}
	return named[0].ID, nil
}

func (d desk) listZones([]string) error {
	state, err := d.state()
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(d.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tNAME\tMODALITY\tSTATE")
	for _, zone := range state.Zones {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", zone.ID, zone.Name, zone.Modality, zone.Doing)
	}
	return table.Flush()
}

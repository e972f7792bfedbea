// Package devicecmd is the commands "ringfence device" and "ringfence capture",
// which look after the edges and what they sent, through the workstation's API.
package devicecmd

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

const longestTokenLife = 7 * 24 * time.Hour

var errLife = fault.New("bad_life", "--expires-in is from 1s to 168h", "")

// Device returns "ringfence device".
func Device() *cobra.Command {
	g := apicommand.NewCommands("device", "Enrol, list and revoke edge devices", `  ringfence device token
  ringfence device list
  ringfence device revoke ID`)
	addToken(g)
	g.Add("list", "Show each edge's heartbeat, backlog and oldest capture", 0, listDevices).Args = cobra.NoArgs
	g.Add("refused ID", "List the latest captures of an edge that the gate has refused, and why", 1, func(c apicommand.Call) error {
		var refused []wire.Refused
		if err := c.Do(http.MethodGet, "/v1/devices/"+c.IDs[0].String()+"/refused", nil, &refused); err != nil {
			return err
		}
		table := c.Table("CAPTURE", "TAKEN (UTC)", "WHY", "NEXT")
		for _, one := range refused {
			table.Row(one.Capture, one.Taken, one.Reason.Why, one.Reason.Next)
		}
		return table.Flush()
	})
	g.Add("revoke ID", "Revoke an edge, at once and permanently", 1, func(c apicommand.Call) error {
		return c.Say(c.Do(http.MethodPost, "/v1/devices/"+c.IDs[0].String()+"/revoke", nil, nil), "Revoked device %s.", c.IDs[0])
	})
	g.Add("desk-code", "Print a code with which you sign in at an edge's desk, once", 0, func(c apicommand.Call) error {
		var code wire.DeskCode
		err := c.Do(http.MethodPost, "/v1/session/desk-codes", nil, &code)
		return c.Say(err, "%s", code.Code)
	}).Args = cobra.NoArgs
	return g.Command
}

func addToken(g apicommand.Commands) {
	command := &cobra.Command{Use: "token", Short: "Print the command with which one edge can enrol", Args: cobra.NoArgs}
	device := command.Flags().String("device", "", "the `id` of a device that has lost its certificate, to enrol it again")
	life := command.Flags().Duration("expires-in", time.Hour, "how long the token lasts")
	command.RunE = g.Runner(0, func(c apicommand.Call) (err error) {
		if *life < time.Second || *life > longestTokenLife {
			return cli.Usage(errLife)
		}
		invitation := wire.Invitation{Seconds: int64(*life / time.Second)}
		if *device != "" {
			if invitation.Device, err = apicommand.ParseID(*device); err != nil {
				return err
			}
		}
		api, err := c.Address()
		if err != nil {
			return err
		}
		var enrolment wire.Enrolment
		if err := c.Do(http.MethodPost, "/v1/enrolments", invitation, &enrolment); err != nil {
			return err
		}
		fmt.Fprintf(c.ErrOrStderr(), "Run this on the device, once, before %s UTC. It will be device %s.\n", shown(enrolment.Expires), enrolment.Device)
		fmt.Fprintf(c.OutOrStdout(), "ringfence-edge enrol https://%s --token %s --dir /etc/ringfence-edge\n",
			net.JoinHostPort(api.Hostname(), enrolment.IntakePort), enrolment.Token)
		return nil
	})
	g.AddCommand(command)
}

func listDevices(c apicommand.Call) error {
	var devices []wire.Device
	if err := c.Do(http.MethodGet, "/v1/devices", nil, &devices); err != nil {
		return err
	}
	table := c.Table("DEVICE", "LAST HEARD (UTC)", "BACKLOG", "OLDEST CAPTURE", "SET ASIDE", "WARNINGS")
	for _, d := range devices {
		// Row would drop an empty last cell, and the warnings below it would leave their column.
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%d\t%s\n",
			d.ID, shown(d.LastSeen), d.Status.Backlog, shown(d.Status.Oldest), d.Status.SetAside, strings.Join(d.Warnings(), "; "))
	}
	return table.Flush()
}

func shown(moment time.Time) string {
	if moment.IsZero() {
		return "-"
	}
	return moment.UTC().Format(time.DateTime)
}

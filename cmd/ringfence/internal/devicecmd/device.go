// Package devicecmd is the commands "ringfence device" and "ringfence capture",
// which look after the edges and what they sent, through the workstation's API.
package devicecmd

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

const longestTokenLife = 7 * 24 * time.Hour

var errLife = fault.New("bad_life", "--expires-in is from 1s to 168h", "")

type workstation struct{ *apicommand.Workstation }

// Device returns "ringfence device".
func Device() *cobra.Command {
	command, station := apicommand.Group("device", "Enrol, list and revoke edge devices", `  ringfence device token
  ringfence device list
  ringfence device revoke ID`)
	w := workstation{station}
	command.AddCommand(w.tokenCommand(),
		&cobra.Command{Use: "list", Short: "Show each edge's heartbeat, backlog and oldest capture", Args: cobra.NoArgs, RunE: w.listDevices},
		&cobra.Command{Use: "revoke ID", Short: "Cut an edge off, at once and for good", Args: cobra.ExactArgs(1), RunE: w.revoke})
	return command
}

func (w workstation) tokenCommand() *cobra.Command {
	command := &cobra.Command{Use: "token", Short: "Print the command with which one edge can enrol", Args: cobra.NoArgs}
	device := command.Flags().String("device", "", "the `id` of a device that has lost its certificate, to enrol it again")
	life := command.Flags().Duration("expires-in", time.Hour, "how long the token lasts")
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if *life < time.Second || *life > longestTokenLife {
			return cli.Usage(errLife)
		}
		invitation := wire.Invitation{Seconds: int64(*life / time.Second)}
		if *device != "" {
			if invitation.Device, err = apicommand.ParseID(*device); err != nil {
				return err
			}
		}
		api, err := w.Address()
		if err != nil {
			return err
		}
		var enrolment wire.Enrolment
		if err := w.Call(command, http.MethodPost, "/v1/enrolments", invitation, &enrolment); err != nil {
			return err
		}
		fmt.Fprintf(command.ErrOrStderr(), "Run this on the device, once, before %s UTC. It will be device %s.\n", shown(enrolment.Expires), enrolment.Device)
		fmt.Fprintf(command.OutOrStdout(), "ringfence-edge enrol https://%s --token %s --dir /etc/ringfence-edge\n",
			net.JoinHostPort(api.Hostname(), enrolment.IntakePort), enrolment.Token)
		return nil
	}
	return command
}

func (w workstation) listDevices(command *cobra.Command, _ []string) error {
	var devices []wire.Device
	if err := w.Call(command, http.MethodGet, "/v1/devices", nil, &devices); err != nil {
		return err
	}
	table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DEVICE\tLAST HEARD (UTC)\tBACKLOG\tOLDEST CAPTURE\tSET ASIDE\tWARNINGS")
	for _, d := range devices {
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%d\t%s\n",
			d.ID, shown(d.LastSeen), d.Status.Backlog, shown(d.Status.Oldest), d.Status.SetAside, strings.Join(d.Warnings(), "; "))
	}
	return table.Flush()
}

func (w workstation) revoke(command *cobra.Command, args []string) error {
	id, err := apicommand.ParseID(args[0])
	if err == nil {
		err = w.Call(command, http.MethodPost, "/v1/devices/"+id.String()+"/revoke", nil, nil)
	}
	if err == nil {
		fmt.Fprintf(command.OutOrStdout(), "Revoked device %s.\n", id)
	}
	return err
}

func shown(moment time.Time) string {
	if moment.IsZero() {
		return "-"
	}
	return moment.UTC().Format(time.DateTime)
}

// Package deskcmd is "ringfence-edge desk": what the tablet's page does, as commands.
package deskcmd

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/internal/prompt"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
)

const tokenVariable = "RINGFENCE_DESK_TOKEN" //nolint:gosec // The name of a variable.

var (
	errURL    = fault.New("desk_url", "the desk's address is not an https URL, or an http one on loopback", "give --url, such as https://edge.example:8480")
	errAnswer = fault.New("desk_unreachable", "the desk does not answer", "check --url and --ca-file, and that the edge runs with http.listen set")
	errToken  = fault.New("no_token", tokenVariable+" is not set", "export "+tokenVariable+"=$(ringfence-edge desk sign-in LOGIN)")
)

// A desk is the one that the flags name, for one run of a command.
type desk struct {
	*cobra.Command
	client *apiclient.Client
}

// Command returns the group.
func Command() *cobra.Command {
	group := &cobra.Command{
		Use: "desk", Short: "Run capture sessions and zones, as the tablet's page does",
		Long: "Each command calls a running edge, with the token in " + tokenVariable + ". A patient is asked for, or\nread from standard input, so that no name reaches the shell's history.",
		Example: `  export ` + tokenVariable + `=$(ringfence-edge desk sign-in a.user)
  ringfence-edge desk open
  ringfence-edge desk photo --session ID --capture-type dermoscopic photo.jpg
  ringfence-edge desk status
  ringfence-edge desk close`,
	}
	group.PersistentFlags().String("url", "", "the desk's `address` (default $RINGFENCE_DESK_URL, or http://127.0.0.1:8480)")
	group.PersistentFlags().String("ca-file", "", "the `certificate` of its authority (default $RINGFENCE_DESK_CA_FILE, or the system's)")
	signIn := add(group, "sign-in [LOGIN]", "Sign in with a password and TOTP, or without LOGIN with a desk code, and print a token", cobra.MaximumNArgs(1), nil)
	signIn.RunE = runner(false, desk.signIn)
	add(group, "unlock", "Open a sign-in that was idle while the workstation was away", cobra.NoArgs, func(d desk, _ []string) error {
		p := prompt.New(d.Command)
		said := wire.Unlock{Password: p.Secret("Password")}
		if p.Err != nil {
			return p.Err
		}
		return d.call("POST /v1/unlock", said, nil)
	})
	add(group, "sign-out", "End the sign-in", cobra.NoArgs, func(d desk, _ []string) error { return d.call("POST /v1/sign-out", nil, nil) })
	addSessionCommands(group)
	group.AddCommand(zoneCommand())
	return group
}

func add(group *cobra.Command, use, short string, args cobra.PositionalArgs, run func(desk, []string) error) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: args, RunE: runner(true, run)}
	group.AddCommand(command)
	return command
}

func runner(needsToken bool, run func(desk, []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		d, token := desk{Command: command}, strings.TrimSpace(os.Getenv(tokenVariable))
		address := strings.TrimRight(cmp.Or(d.flag("url"), os.Getenv("RINGFENCE_DESK_URL"), "http://127.0.0.1:8480"), "/")
		parsed, err := url.Parse(address)
		if err != nil || parsed.Host == "" || parsed.Scheme != "https" && (parsed.Scheme != "http" || !pki.IsLoopback(net.JoinHostPort(parsed.Hostname(), "0"))) {
			return cli.Usage(errURL)
		}
		if needsToken && token == "" {
			return cli.Usage(errToken)
		}
		d.client = apiclient.Trusting(nil, address, token)
		if caFile := cmp.Or(d.flag("ca-file"), os.Getenv("RINGFENCE_DESK_CA_FILE")); caFile != "" {
			if d.client, err = apiclient.New(address, caFile, token); err != nil {
				return err
			}
		}
		defer d.client.Close()
		return run(d, args)
	}
}

func (d desk) flag(name string) string { return d.Flag(name).Value.String() }

func (d desk) say(format string, values ...any) { fmt.Fprintf(d.OutOrStdout(), format+"\n", values...) }

// call prints a refusal in the edge's own words.
func (d desk) call(route string, request, answer any) error {
	method, path, _ := strings.Cut(route, " ")
	text, err := d.client.Do(d.Context(), method, path, request)
	if refusal, ok := errors.AsType[*apiclient.Refusal](err); ok && refusal.Detail != "" {
		fmt.Fprintf(d.ErrOrStderr(), "%s: %s\n%[1]s: hint: %[3]s\n", d.Root().Name(), refusal.Detail, refusal.Next)
		return cli.ErrReported
	}
	if err != nil || answer != nil && json.Unmarshal(text, answer) != nil {
		return errAnswer.Because(errors.Unwrap(err))
	}
	return nil
}

func (d desk) state() (state wire.DeskState, _ error) {
	err := d.call("GET /v1/desk", nil, &state)
	return state, err
}

func (d desk) signIn(args []string) error {
	var said wire.SignIn
	p := prompt.New(d.Command)
	if len(args) == 0 {
		said.Code = p.Secret("Desk code")
	} else {
		said = wire.SignIn{Login: args[0], Password: p.Secret("Password"), TOTP: p.Secret("Code from the authenticator")}
	}
	if p.Err != nil {
		return p.Err
	}
	var granted wire.DeskSignIn
	if err := d.call("POST /v1/sign-in", said, &granted); err != nil {
		return err
	}
	d.say("%s", granted.Token)
	return nil
}

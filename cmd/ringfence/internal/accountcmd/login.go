package accountcmd

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

var errInput = fault.New("no_input", "cannot read the password", "type it at the terminal, or give each answer as a line of standard input")

// A prompter asks at a terminal without echo, or reads lines from a pipe.
type prompter struct {
	command *cobra.Command
	lines   *bufio.Reader
	err     error
}

func newPrompter(command *cobra.Command) *prompter {
	return &prompter{command: command, lines: bufio.NewReader(io.LimitReader(command.InOrStdin(), 8<<10))}
}

func (p *prompter) ask(question string) string {
	if p.err != nil {
		return ""
	}
	if file, ok := p.command.InOrStdin().(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		fmt.Fprint(p.command.ErrOrStderr(), question+": ")
		typed, err := term.ReadPassword(int(file.Fd()))
		if fmt.Fprintln(p.command.ErrOrStderr()); err != nil {
			p.err = errInput
		}
		return string(typed)
	}
	line, _ := p.lines.ReadString('\n')
	if line == "" {
		p.err = errInput
	}
	return strings.TrimRight(line, "\r\n")
}

func loginCommand() *cobra.Command {
	command, station := apicommand.Group("login LOGIN", "Sign in with a password and TOTP, and print a token for RINGFENCE_TOKEN",
		`  export RINGFENCE_TOKEN=$(ringfence login a.user)
  ringfence login --unlock    # after it has been idle
  ringfence login --accept    # to accept an invitation`)
	unlock := command.Flags().Bool("unlock", false, "open the session in RINGFENCE_TOKEN again")
	accept := command.Flags().Bool("accept", false, "accept an invitation: set a password and an authenticator")
	command.MarkFlagsMutuallyExclusive("unlock", "accept")
	command.Args = func(command *cobra.Command, args []string) error {
		if *unlock || *accept {
			return cobra.NoArgs(command, args)
		}
		return cobra.ExactArgs(1)(command, args)
	}
	command.RunE = func(command *cobra.Command, args []string) error {
		p := newPrompter(command)
		if *unlock {
			said := wire.Unlock{Password: p.ask("Password")}
			if p.err != nil {
				return p.err
			}
			return station.Call(command, http.MethodPost, "/v1/session/unlock", said, nil)
		}
		if station.SignedOut = true; *accept {
			return acceptInvitation(p, station)
		}
		said := wire.SignIn{Login: args[0], Password: p.ask("Password"), TOTP: p.ask("Code from the authenticator"), Bearer: true}
		if p.err != nil {
			return p.err
		}
		var session wire.Session
		err := station.Call(command, http.MethodPost, "/v1/sessions", said, &session)
		if err == nil {
			fmt.Fprintln(command.OutOrStdout(), session.Token)
		}
		return err
	}
	return command
}

var errMismatch = fault.New("passwords_differ", "the two passwords differ", "try again")

func acceptInvitation(p *prompter, station *apicommand.Workstation) error {
	said := wire.Acceptance{Code: p.ask("Invitation")}
	if p.err != nil {
		return p.err
	}
	var authenticator wire.Authenticator
	if err := station.Call(p.command, http.MethodPost, "/v1/invitations/open", wire.Code{Code: said.Code}, &authenticator); err != nil {
		return err
	}
	fmt.Fprintf(p.command.OutOrStdout(), "Add this key to your authenticator, as %s: %s\n", authenticator.Login, authenticator.Secret)
	if said.Password = p.ask("New password"); p.ask("The same again") != said.Password && p.err == nil {
		return errMismatch
	}
	if said.TOTP = p.ask("Code from the authenticator"); p.err != nil {
		return p.err
	}
	return station.Call(p.command, http.MethodPost, "/v1/invitations/accept", said, nil)
}

func logoutCommand() *cobra.Command {
	command, station := apicommand.Group("logout", "End the session in RINGFENCE_TOKEN", "")
	command.Args, command.RunE = cobra.NoArgs, func(command *cobra.Command, _ []string) error {
		return station.Call(command, http.MethodDelete, "/v1/session", nil, nil)
	}
	return command
}

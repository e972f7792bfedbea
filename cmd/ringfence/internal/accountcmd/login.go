package accountcmd

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/internal/prompt"
	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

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
		p := prompt.New(command)
		if *unlock {
			said := wire.Unlock{Password: p.Secret("Password")}
			if p.Err != nil {
				return p.Err
			}
			return station.Call(command, http.MethodPost, "/v1/session/unlock", said, nil)
		}
		if station.SignedOut = true; *accept {
			return acceptInvitation(command, p, station)
		}
		said := wire.SignIn{Login: args[0], Password: p.Secret("Password"), TOTP: p.Secret("Code from the authenticator"), Bearer: true}
		if p.Err != nil {
			return p.Err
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

func acceptInvitation(command *cobra.Command, p *prompt.Prompter, station *apicommand.Workstation) error {
	said := wire.Acceptance{Code: p.Secret("Invitation")}
	if p.Err != nil {
		return p.Err
	}
	var authenticator wire.Authenticator
	if err := station.Call(command, http.MethodPost, "/v1/invitations/open", wire.Code{Code: said.Code}, &authenticator); err != nil {
		return err
	}
	fmt.Fprintf(command.OutOrStdout(), "Add this key to your authenticator, as %s: %s\n", authenticator.Login, authenticator.Secret)
	if said.Password = p.Secret("New password"); p.Secret("The same again") != said.Password && p.Err == nil {
		return errMismatch
	}
	if said.TOTP = p.Secret("Code from the authenticator"); p.Err != nil {
		return p.Err
	}
	return station.Call(command, http.MethodPost, "/v1/invitations/accept", said, nil)
}

func logoutCommand() *cobra.Command {
	command, station := apicommand.Group("logout", "End the session in RINGFENCE_TOKEN", "")
	command.Args, command.RunE = cobra.NoArgs, func(command *cobra.Command, _ []string) error {
		return station.Call(command, http.MethodDelete, "/v1/session", nil, nil)
	}
	return command
}

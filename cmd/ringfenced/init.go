package main

import (
	"cmp"
	"fmt"
	"net"
	"os/user"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfenced/internal/sitefolder"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
)

var errAdmin = fault.New("bad_admin", "--admin is letters, digits and . _ @ + -, and --admin-name is one line of at most 100 characters", "")

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "init FOLDER",
		Short: "Make a new site: its keys, authority, first admin and settings files",
		Example: `  ringfenced init site
  ringfenced init site --host workstation.clinic.example --admin a.user --admin-name "A. User"`,
		Args: cobra.ExactArgs(1),
	}
	host := command.Flags().String("host", "", "the `name` or address at which other machines reach the workstation (default loopback)")
	login := command.Flags().String("admin", "", "the first admin's `login` (default this user's)")
	name := command.Flags().String("admin-name", "", "the first admin's own `name` (default the login)")
	command.RunE = func(command *cobra.Command, args []string) error {
		isLogin := regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@+-]{0,99}$`).MatchString
		if own, err := user.Current(); *login == "" && err == nil && isLogin(own.Username) {
			*login = own.Username
		}
		*login = cmp.Or(*login, "admin")
		if *name = cmp.Or(*name, *login); !isLogin(*login) || utf8.RuneCountInString(*name) > 100 || strings.ContainsFunc(*name, unicode.IsControl) {
			return cli.Usage(errAdmin)
		}
		if err := sitefolder.Create(args[0], *host); err != nil {
			return err
		}
		made, at := sitefolder.Site(args[0]), cmp.Or(*host, "127.0.0.1")
		welcome, err := made.AddWelcome(*login, *name)
		if err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), `Made a site. Start its roles, in any order:

  ringfenced workstation --config %s
  ringfenced cloud --config %s
  ringfence-edge run --config %s

These two work once each, until %s UTC, and are not shown again.

The first admin, %s, accepts this invitation at https://%s/
  %s

An edge on another machine enrols with
  ringfence-edge enrol https://%s --token %s --dir /etc/ringfence-edge

Tokens for scripts, and the public audit key, are in %s.

Patients are in research until they refuse. If yours must agree first, set
consent.research_opt_in in the workstation's settings before you start it.
`, made.Settings(pki.RoleWorkstation), made.Settings(pki.RoleCloud), made.Settings(pki.RoleEdge), welcome.Until.Format(time.DateTime),
			*login, net.JoinHostPort(at, "8443"), welcome.Invitation, net.JoinHostPort(at, "8444"), welcome.EnrolmentToken, made.AccessFile())
		if *host != "" {
			fmt.Fprintln(command.OutOrStdout(), "The workstation listens on loopback until you change each 'listen' in its settings.")
		}
		return nil
	}
	return command
}

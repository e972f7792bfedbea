// Package keycmd is the command "ringfence key".
package keycmd

import (
	"fmt"
	"net/http"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/cli"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/remote"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/vaultpolicy"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const askEvery = 500 * time.Millisecond

var (
	errName   = fault.New("no_such_key", "there is no root key of that name", "name ring1, ring2 or audit")
	errRole   = fault.New("no_such_role", "that role has no policy", "name workstation or cloud")
	errTenant = fault.New("bad_id", "a tenant is 32 hexadecimal digits", "copy it from the site's access.json")
)

type workstation struct{ *remote.Workstation }

// Command returns the command and those below it.
func Command() *cobra.Command {
	command, station := remote.Group("key", "See and rotate the root keys", `  ringfence key list
  ringfence key rotate ring1 --wait
  ringfence key policy workstation TENANT | vault policy write ringfence-workstation -`)
	w := workstation{station}
	command.AddCommand(w.rotateCommand(), policyCommand(),
		&cobra.Command{Use: "list", Short: "Show where each root key is, and what waits to be rewrapped", Args: cobra.NoArgs, RunE: w.list})
	return command
}

func (w workstation) list(command *cobra.Command, _ []string) error {
	var keys []wire.RootKey
	if err := w.Call(command, http.MethodGet, "/v1/keys", nil, &keys); err != nil {
		return err
	}
	table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "KEY\tKEPT IN\tGENERATION\tTO REWRAP")
	for _, key := range keys {
		fmt.Fprintf(table, "%s\t%s\t%d\t%d\n", key.Name, key.KeptIn, key.Generation, key.Behind)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	return reportTrouble(command, keys)
}

func reportTrouble(command *cobra.Command, keys []wire.RootKey) error {
	for _, key := range keys {
		if key.Trouble != nil {
			fmt.Fprintf(command.ErrOrStderr(), "ringfence: rewrapping waits: %s\nringfence: hint: %s\n", key.Trouble.Why, key.Trouble.Next)
			return cli.ErrReported
		}
	}
	return nil
}

func (w workstation) rotateCommand() *cobra.Command {
	command := &cobra.Command{Use: "rotate ring1|ring2|audit", Short: "Give a root key a new generation", Args: cobra.ExactArgs(1)}
	wait := command.Flags().Bool("wait", false, "return only when nothing is left to rewrap")
	command.RunE = func(command *cobra.Command, args []string) error {
		if !slices.ContainsFunc(wire.KeyNames, func(name rings.Code) bool { return string(name) == args[0] }) {
			return cli.Usage(errName)
		}
		var key wire.RootKey
		if err := w.Call(command, http.MethodPost, "/v1/keys/"+args[0]+"/rotate", nil, &key); err != nil {
			return err
		}
		fmt.Fprintf(command.OutOrStdout(), "The %s key is at generation %d.\n", key.Name, key.Generation)
		if key.KeptIn == "file" {
			fmt.Fprintln(command.ErrOrStderr(), "Back up the workstation's keyring file now: earlier copies lack this generation.")
			if key.Name == wire.KeyRing2 {
				fmt.Fprintln(command.ErrOrStderr(), "Copy keys.cloud_keyring_file to any cloud worker that reads a copy of its own.")
			}
		}
		if *wait && key.Behind > 0 {
			return w.awaitRewrap(command)
		}
		return nil
	}
	return command
}

func (w workstation) awaitRewrap(command *cobra.Command) error {
	for task.Sleep(command.Context(), askEvery) {
		var keys []wire.RootKey
		if err := w.Call(command, http.MethodGet, "/v1/keys", nil, &keys); err != nil {
			return err
		}
		if err := reportTrouble(command, keys); err != nil || !slices.ContainsFunc(keys, func(key wire.RootKey) bool { return key.Behind > 0 }) {
			return err
		}
	}
	return command.Context().Err()
}

func policyCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "policy workstation|cloud TENANT", Short: "Print the Vault policy that a role needs; this works offline", Args: cobra.ExactArgs(2),
	}
	mount := command.Flags().String("mount", "transit", "the `path` of the transit engine")
	command.RunE = func(command *cobra.Command, args []string) error {
		policy := map[string]func(string, rings.ID) string{"workstation": vaultpolicy.Workstation, "cloud": vaultpolicy.Cloud}[args[0]]
		tenant, err := rings.ParseID(args[1])
		switch {
		case policy == nil:
			return cli.Usage(errRole)
		case err != nil:
			return cli.Usage(errTenant)
		}
		_, err = fmt.Fprint(command.OutOrStdout(), policy(*mount, tenant))
		return err
	}
	return command
}

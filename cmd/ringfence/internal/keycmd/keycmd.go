// Package keycmd is the command "ringfence key".
package keycmd

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/vaultpolicy"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const askEvery = 500 * time.Millisecond

var (
	errName   = fault.New("no_such_key", "there is no root key of that name", "name ring1, ring2 or audit")
	errRole   = fault.New("no_such_role", "that role has no policy", "name workstation or cloud")
	errTenant = fault.New("bad_id", "a tenant is 32 hexadecimal digits", "copy it from the site's access.json")
)

// Command returns the command and those below it.
func Command() *cobra.Command {
	group := apicommand.NewCommands("key", "See and rotate the root keys", `  ringfence key list
  ringfence key rotate ring1 --wait
  ringfence key policy workstation TENANT | vault policy write ringfence-workstation -`)
	group.Add("list", "Show where each root key is, and what waits to be rewrapped", 0, list).Args = cobra.NoArgs
	var wait bool
	group.Add("rotate ring1|ring2|audit", "Give a root key a new generation", 0, func(c apicommand.Call) error { return rotate(c, wait) }).
		Flags().BoolVar(&wait, "wait", false, "return only when nothing is left to rewrap")
	group.AddCommand(policyCommand())
	return group.Command
}

func list(c apicommand.Call) error {
	var keys []wire.RootKey
	if err := c.Do(http.MethodGet, "/v1/keys", nil, &keys); err != nil {
		return err
	}
	table := c.Table("KEY", "KEPT IN", "GENERATION", "TO REWRAP")
	for _, key := range keys {
		var behind any = key.Behind
		if key.Counting {
			behind = "counting"
		}
		table.Row(key.Name, key.KeptIn, key.Generation, behind)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if slices.ContainsFunc(keys, func(key wire.RootKey) bool { return key.Generation > 1 }) {
		fmt.Fprintln(c.ErrOrStderr(), "Not counted: earlier backups, and the workflows of any role that has not been restarted since ring2 was rotated.")
	}
	return reportTrouble(c.Command, keys)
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

func rotate(c apicommand.Call, wait bool) error {
	if !slices.ContainsFunc(wire.KeyNames, func(name rings.Code) bool { return string(name) == c.Words[0] }) {
		return cli.Usage(errName)
	}
	var key wire.RootKey
	if err := c.Do(http.MethodPost, "/v1/keys/"+c.Words[0]+"/rotate", nil, &key); err != nil {
		return err
	}
	fmt.Fprintf(c.OutOrStdout(), "The %s key is at generation %d.\n", key.Name, key.Generation)
	if key.KeptIn == "file" {
		fmt.Fprintln(c.ErrOrStderr(), "Back up the workstation's keyring file now: earlier copies lack this generation.")
		if key.Name == wire.KeyRing2 {
			fmt.Fprintln(c.ErrOrStderr(), "Copy keys.cloud_keyring_file to any cloud worker that reads a copy of its own.")
		}
	}
	if wait && !key.IsDone() {
		return awaitRewrap(c)
	}
	return nil
}

func awaitRewrap(c apicommand.Call) error {
	for task.Sleep(c.Context(), askEvery) {
		var keys []wire.RootKey
		if err := c.Do(http.MethodGet, "/v1/keys", nil, &keys); err != nil {
			return err
		}
		if err := reportTrouble(c.Command, keys); err != nil || !slices.ContainsFunc(keys, func(key wire.RootKey) bool { return !key.IsDone() }) {
			return err
		}
	}
	return c.Context().Err()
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

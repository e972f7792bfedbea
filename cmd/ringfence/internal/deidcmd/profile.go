package deidcmd

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
)

const profileExample = `  ringfence profile list
  ringfence profile show research
  ringfence profile show trial.toml --all | grep Patient`

// Profile returns the command "profile" and those below it.
func Profile() *cobra.Command {
	list := &cobra.Command{Use: "list", Short: "List the built-in profiles", Args: cobra.NoArgs, RunE: listProfiles}
	show := &cobra.Command{
		Use:   "show [NAME | FILE.toml]",
		Short: "Print a profile's effective rules",
		Long: `Print what a profile does to each attribute, after its options and your own rules.
With no argument, show the default profile.`,
		Example: profileExample,
		Args:    cobra.MaximumNArgs(1),
	}
	all := show.Flags().Bool("all", false, "also list the attributes that are kept as a matter of course")
	show.RunE = func(command *cobra.Command, args []string) error {
		profile, err := deid.Load(append(args, "")[0])
		if err != nil {
			return cli.Usage(err)
		}
		return fault.Wrap(profile.WriteRules(command.OutOrStdout(), *all), "print the rules")
	}
	command := &cobra.Command{Use: "profile", Short: "See what the de-identification profiles do", Example: profileExample}
	command.AddCommand(list, show)
	return command
}

func listProfiles(command *cobra.Command, _ []string) error {
	table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, name := range deid.Names() {
		profile, err := deid.Builtin(name)
		if err != nil {
			return err
		}
		fmt.Fprintf(table, "%s\t%s\n", name, profile.Summary())
	}
	return fault.Wrap(table.Flush(), "print the profiles")
}

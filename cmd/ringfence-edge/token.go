package main

import (
	"bytes"
	"fmt"
	"os"
	"regexp"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
)

var (
	errNoAccount = fault.New("no_such_account", "no account has this name or id, or several have", "'ringfence-edge token list' gives each one's id")
	errRemove    = fault.New("settings_remove", "cannot remove it from the settings file",
		"check that this user may write it, that it is UTF-8, and that it lists accounts as [[http.accounts]]; or delete the account by hand")
)

func tokenCommand() *cobra.Command {
	group := &cobra.Command{
		Use: "token", Short: "List and remove the tokens in the settings, which 'account' adds",
		Example: `  ringfence-edge token list --config /etc/ringfence-edge/edge.toml
  ringfence-edge token remove "nurse 1" --config /etc/ringfence-edge/edge.toml`,
	}
	list := &cobra.Command{Use: "list", Short: "Show the id, the role and the name that each token stands for", Args: cobra.NoArgs}
	listed := cli.SettingsFlag(list)
	list.RunE = func(command *cobra.Command, _ []string) error {
		cfg, err := edge.LoadConfig(*listed)
		if err != nil {
			return err
		}
		table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "ID\tROLE\tNAME")
		for _, account := range cfg.HTTP.Accounts {
			fmt.Fprintf(table, "%s\t%s\t%s\n", account.ID, account.Role, account.Name)
		}
		return table.Flush()
	}
	remove := &cobra.Command{Use: "remove NAME|ID", Short: "Take a token out of the settings", Args: cobra.ExactArgs(1)}
	edited := cli.SettingsFlag(remove)
	remove.RunE = func(command *cobra.Command, args []string) error {
		return tell(command, removeAccount(*edited, args[0]), "Removed. A running edge refuses the token within a heartbeat.")
	}
	group.AddCommand(list, remove)
	return group
}

// accountEntry is an account's heading and its lines up to its last key, so that comments on what follows are kept.
var accountEntry = regexp.MustCompile(`(?mi)(?:^\r?\n)?^[ \t]*\[\[[ \t]*http[ \t]*\.[ \t]*accounts[ \t]*\]\].*(?:(?:\n[ \t\r]*(?:#.*)?)*\n[ \t]*[^\s#\[].*)*\n?`)

func removeAccount(path, nameOrID string) error {
	cfg, err := edge.LoadConfig(path)
	if err != nil {
		return err
	}
	kept := slices.DeleteFunc(slices.Clone(cfg.HTTP.Accounts), func(a edge.Account) bool { return a.Name == nameOrID || a.ID.String() == nameOrID })
	if len(kept) != len(cfg.HTTP.Accounts)-1 {
		return errNoAccount.About(nameOrID)
	}
	text, err := os.ReadFile(path)
	for _, entry := range accountEntry.FindAllIndex(text, -1) {
		// The parser is the judge of which entry it is.
		var without edge.Config
		if edited := bytes.Join([][]byte{text[:entry[0]], text[entry[1]:]}, nil); settings.Decode(edited, &without) == nil && slices.Equal(without.HTTP.Accounts, kept) {
			if err = replaceAsOwner(path, edited); err == nil {
				return nil
			}
		}
	}
	return errRemove.About(path).Because(err)
}

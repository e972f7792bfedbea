package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/workstation"
)

var errLost = fault.New("objects_lost", "the backup is finished, but the site itself lacks the objects of the captures above",
	"put them back from an earlier backup with 'ringfenced restore --objects', or send them again")

var errKeyless = fault.New("keys_lost", "the backup is finished, but the site itself lacks the keys of the patients above",
	"put them back from an earlier backup with 'ringfenced restore --replace --keys'")

// onWorkstation makes command run work with the settings that --config names.
func onWorkstation(command *cobra.Command, work func(cfg workstation.Config, args []string) error) *cobra.Command {
	settings := cli.SettingsFlag(command)
	command.RunE = func(_ *cobra.Command, args []string) error {
		cfg, err := workstation.LoadConfig(*settings)
		if err != nil {
			return err
		}
		return work(cfg, args)
	}
	return command
}

func backupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "backup [FOLDER]",
		Short: "Back a workstation up while it runs, or bring an earlier backup up to date",
		Long: `Copy the catalog, the captures, the journal and the erasure ledger to FOLDER. If that holds an earlier
backup, only what has changed is copied. Without FOLDER, the places are those of the settings' [backup].`,
		Example: `  ringfenced backup --config site/workstation/workstation.toml /mnt/backups/monday
  ringfenced backup --config site/workstation/workstation.toml /mnt/backups/monday --keys /mnt/safe/monday`,
		Args: cobra.MaximumNArgs(1),
	}
	var to workstation.BackupOptions
	command.Flags().StringVar(&to.Keys, "keys", "", "also copy the keys, to this `folder`")
	return onWorkstation(command, func(cfg workstation.Config, args []string) error {
		to.Data = strings.Join(args, "")
		taken, err := workstation.Backup(command.Context(), cfg, to)
		if err != nil {
			return err
		}
		out := command.OutOrStdout()
		fmt.Fprintf(out, "Backed up the catalog. Captures: %d. Ring 2 objects: %d. Erasures: %d.\nFiles that had to be copied: %d.\n", taken.Captures, taken.Ring2, taken.Erasures, taken.Copied)
		if taken.Archived > 0 {
			fmt.Fprintf(out, "Captures that only the archive has: %d.\n", taken.Archived)
		}
		if to.Keys == "" && to.Data != "" {
			fmt.Fprintln(out, "It has no keys, and cannot be decrypted without them. Back them up with --keys.")
		} else {
			fmt.Fprintln(out, "Keep the keys apart, and for a short time only. The passphrase and the settings file are in neither folder.")
		}
		for _, id := range taken.Lost {
			fmt.Fprintln(out, "Lost:", id)
		}
		for _, id := range taken.Keyless {
			fmt.Fprintln(out, "No key:", id)
		}
		switch {
		case len(taken.Lost) > 0:
			return errLost
		case len(taken.Keyless) > 0:
			return errKeyless
		}
		return nil
	})
}

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore [FOLDER]",
		Short: "Check a backup, and put it back",
		Long:  "Check the backup in FOLDER, or else the one that the settings' [backup] names, and put it back.",
		Example: `  ringfenced restore --config site/workstation/workstation.toml /mnt/backups/monday --keys /mnt/safe/monday
  ringfenced restore --config site/workstation/workstation.toml /mnt/backups/monday --objects`,
		Args: cobra.MaximumNArgs(1),
	}
	var from workstation.BackupOptions
	command.Flags().StringVar(&from.Keys, "keys", "", "the `folder` of the keys, of which those that are missing are put back")
	command.Flags().BoolVar(&from.Replace, "replace", false, "set the present SQLite catalog aside")
	command.Flags().BoolVar(&from.Objects, "objects", false, "put back lost captures alone; the workstation may be running")
	command.Flags().BoolVar(&from.Check, "check", false, "check every hash, and change nothing")
	command.MarkFlagsMutuallyExclusive("replace", "objects", "check")
	command.MarkFlagsMutuallyExclusive("keys", "objects")
	return onWorkstation(command, func(cfg workstation.Config, args []string) error {
		from.Data = strings.Join(args, "")
		done, err := workstation.Restore(command.Context(), cfg, from)
		if err != nil {
			return err
		}
		out := command.OutOrStdout()
		fmt.Fprintf(out, "The backup of %s is intact.\n", done.Taken.UTC().Format(time.RFC3339))
		if from.Check {
			return nil
		}
		fmt.Fprintf(out, "Captures put back: %d.\n", done.Ring1)
		if from.Objects {
			return nil
		}
		fmt.Fprintf(out, "Ring 2 objects put back: %d.\nThe catalog is restored. ", done.Ring2)
		if done.JournalLost {
			fmt.Fprintln(out, "The workstation's journal is gone, so captures from after the backup have to be sent again.\n"+
				"Start the workstation, which reads the later withdrawals, holds, revocations and erasures from Ring 2.\nIf 'ringfence gates' says that it could not, follow what it says.")
		} else {
			fmt.Fprintln(out, "Start the workstation, which first adopts the later captures and applies every later decision again.")
		}
		tellOfOld(command, done.Old)
		return nil
	})
}

func tellOfOld(command *cobra.Command, dir string) {
	if dir != "" {
		fmt.Fprintf(command.OutOrStdout(), "The old catalog is in %s. Erasures do not apply to it, so delete it once you have checked the result.\n", dir)
	}
}

package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/hardware/volume"
	"github.com/ringfence/ringfence/internal/platform/cli"
)

func volumeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "volume",
		Short: "Create, open and check the spool's LUKS2 volume",
		Example: `  ringfence-edge volume create /dev/disk/by-id/SPOOL --key-file /media/key/spool.key
  ringfence-edge volume open /dev/disk/by-id/SPOOL /srv/ringfence --key-file /media/key/spool.key
  ringfence-edge volume check /srv/ringfence`,
	}
	v := new(volume.Volume)
	command.PersistentFlags().StringVar(&v.Name, "name", "ringfence", "the volume's `name` under /dev/mapper")
	command.AddCommand(createVolume(v), openVolume(v), &cobra.Command{
		Use: "check FOLDER", Short: "Exit 0 only if the folder is on LUKS2", Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return tell(command, hardware.CheckEncrypted(args[0]), args[0]+" is on LUKS2.")
		},
	}, &cobra.Command{
		Use: "close", Short: "Unmount and lock the volume", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return tell(command, v.Close(command.Context()), "The volume is closed.")
		},
	})
	return command
}

func createVolume(v *volume.Volume) *cobra.Command {
	command := &cobra.Command{
		Use:   "create DEVICE --key-file FILE",
		Short: "Format an empty block device or image file with LUKS2 and ext4",
		Long: `Format DEVICE with LUKS2 and ext4. It is first read from end to end, which takes
minutes on a large disk, and is refused unless every byte is zero.`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.StringVar(&v.KeyFile, "key-file", "", "the key's `file`, which is made if there is none (required)")
	flags.BoolVar(&v.TPM2, "tpm2", false, "also let this machine's TPM2 open it; the key file is then for recovery")
	pcrs := flags.String("tpm2-pcrs", "7", "the `registers` that the TPM2 key is bound to")
	destroyData := flags.Bool("destroy-data", false, "format it even if it holds data, which is then permanently lost")
	cli.Require(command, "key-file")
	command.RunE = func(command *cobra.Command, args []string) error {
		v.Device = args[0]
		return tell(command, v.Create(command.Context(), *destroyData, *pcrs),
			"The volume is made. Keep "+v.KeyFile+" off this machine's own disks, and keep a copy.\nNext: ringfence-edge volume open")
	}
	return command
}

func openVolume(v *volume.Volume) *cobra.Command {
	command := &cobra.Command{
		Use: "open DEVICE FOLDER (--key-file FILE | --tpm2)", Short: "Unlock the volume and mount it on a folder", Args: cobra.ExactArgs(2),
	}
	command.Flags().StringVar(&v.KeyFile, "key-file", "", "the key's `file`")
	command.Flags().BoolVar(&v.TPM2, "tpm2", false, "have this machine's TPM2 open it")
	command.MarkFlagsOneRequired("key-file", "tpm2")
	command.MarkFlagsMutuallyExclusive("key-file", "tpm2")
	command.RunE = func(command *cobra.Command, args []string) error {
		v.Device = args[0]
		return tell(command, v.Open(command.Context(), args[1]), args[1]+" is on LUKS2.")
	}
	return command
}

// tell prints done unless there is an error.
func tell(command *cobra.Command, err error, done string) error {
	if err == nil {
		fmt.Fprintln(command.OutOrStdout(), done)
	}
	return err
}

package main

import (
	"crypto/rand"
	"errors"
	"os"
	"slices"
	"syscall"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var (
	errRole   = fault.New("bad_account", "an account needs a name, and the role operator or camera", "")
	errTaken  = fault.New("account_exists", "an account has this name already", "choose another, or take that one out with 'ringfence-edge token remove'")
	errAppend = fault.New("settings_append", "cannot add to the settings file",
		"check that this user may write it, that it is UTF-8, and that it lists accounts as [[http.accounts]]")
)

func accountCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "account NAME --role operator|camera",
		Short: "Add an operator or a camera to the settings, and print its token",
		Long: `Add an account for the edge's HTTP API, and print its token, which is stored
nowhere. A running edge takes it within a heartbeat. People can instead sign in
at the desk with their accounts on the workstation.`,
		Example: `  ringfence-edge account "dermatoscope 1" --role camera --capture-type dermoscopic --config /etc/ringfence-edge/edge.toml`,
		Args:    cobra.ExactArgs(1),
	}
	path := cli.SettingsFlag(command)
	role := command.Flags().String("role", "", "`operator`, for a person, or camera, for what may only send (required)")
	captureType := command.Flags().String("capture-type", "", "the `type` of its photos: dermoscopic, macroscopic or other")
	scale := command.Flags().Float64("mm-per-pixel", 0, "the `size` of a pixel on the skin, for a dermatoscope with a contact plate")
	cli.Require(command, "role")
	command.RunE = func(command *cobra.Command, args []string) error {
		token := "rf_" + rand.Text()
		account := edge.Account{ID: rings.NewID(), Name: args[0], TokenSHA256: wire.TokenHash(token), CaptureType: *captureType, MMPerPixel: *scale}
		if err := (wire.Optics{CaptureType: wire.CaptureType(*captureType), MMPerPixel: *scale}).Check(); err != nil {
			return cli.Usage(err)
		}
		if account.Role.UnmarshalText([]byte(*role)) != nil || account.Role != "operator" && account.Role != "camera" || account.Name == "" {
			return cli.Usage(errRole)
		}
		return tell(command, addAccount(*path, account), token)
	}
	return command
}

// addAccount appends, so that the file keeps its comments.
func addAccount(path string, account edge.Account) error {
	cfg, err := edge.LoadConfig(path)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(cfg.HTTP.Accounts, func(other edge.Account) bool { return other.Name == account.Name }) {
		return errTaken.About(account.Name)
	}
	text, readErr := os.ReadFile(path)
	entry, err := toml.Marshal(account)
	text = slices.Concat(text, []byte("\n[[http.accounts]]\n"), entry)
	if err = errors.Join(readErr, err, settings.Decode(text, &cfg)); err == nil {
		err = replaceAsOwner(path, text)
	}
	if err != nil {
		return errAppend.About(path).Because(err)
	}
	return nil
}

// replaceAsOwner keeps the file's owner and mode, since root may be editing it for the edge's user.
func replaceAsOwner(path string, text []byte) error {
	info, err := os.Stat(path)
	if err == nil {
		err = durable.WriteFile(path, text)
	}
	if err != nil {
		return err
	}
	if owner, ok := info.Sys().(*syscall.Stat_t); ok && os.Geteuid() == 0 {
		err = os.Chown(path, int(owner.Uid), int(owner.Gid))
	}
	return errors.Join(err, os.Chmod(path, info.Mode().Perm()))
}

// Package volume makes and opens the edge's LUKS2 volume, through cryptsetup.
package volume

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	keyBytes = 64
	// leastBytes leaves room for a file system behind the header's 16 MiB.
	leastBytes = 32 << 20
	scanBytes  = 1 << 20
)

var (
	errHasData = fault.New("device_has_data", "the device holds data, so nothing was done",
		"check that it is the right one; --destroy-data formats it all the same")
	errDevice = fault.New("bad_device", "not a block device or an image file of at least 32 MiB that is free for use",
		"check the path, run as root, and unmount or close whatever uses it")
	errKey     = fault.New("key_file", "cannot use the key file", "name a file that is not empty, or a new one in a folder that exists")
	errName    = fault.New("bad_name", "a volume's name is letters, digits, - and _", "choose another --name")
	errInUse   = fault.New("name_in_use", "another volume is open under this name", "close it, or choose another --name")
	errCovered = fault.New("mount_not_empty", "the folder holds files, which the volume would hide", "name an empty folder")
	errMissing = fault.New("program_missing", "a program is not installed",
		"install cryptsetup and e2fsprogs, and for TPM2 also systemd-cryptenroll, and tpm2-tools for its libraries")
	errProgram = fault.New("program_failed", "a program failed", "read its messages above; volumes need root, and a kernel with dm-crypt")
)

// A Volume is one encrypted device.
type Volume struct {
	Device string
	// Name is the one that it has under /dev/mapper while it is open.
	Name string
	// KeyFile holds its key. With TPM2 that is the recovery key, and opening does without it.
	KeyFile string
	TPM2    bool
}

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)

func (v Volume) mapped() string { return "/dev/mapper/" + v.Name }

func (v Volume) isOpen() bool {
	_, err := os.Stat(v.mapped())
	return err == nil
}

// check also makes the paths absolute, so that no program takes one for a flag.
func (v *Volume) check() (err error) {
	if !plainName.MatchString(v.Name) {
		return errName
	}
	for _, path := range []*string{&v.Device, &v.KeyFile} {
		if *path != "" && err == nil {
			*path, err = filepath.Abs(*path)
		}
	}
	return err
}

// Create formats the device with LUKS2 and ext4, and leaves it closed. It makes the key file if there
// is none. Unless destroyData is set, the device must be all zeros. pcrs are what a TPM2 key is bound to.
func (v Volume) Create(ctx context.Context, destroyData bool, pcrs string) error {
	if err := cmp.Or(v.check(), v.checkDevice(ctx, destroyData)); err != nil {
		return err
	}
	if v.isOpen() {
		return errInUse.About(v.Name)
	}
	needed := []string{"cryptsetup", "mkfs.ext4"}
	if v.TPM2 {
		needed = append(needed, "systemd-cryptenroll")
	}
	for _, program := range needed {
		if _, err := find(program); err != nil {
			return err
		}
	}
	// It loads its libraries only now, and a failure after the format would leave half a volume.
	if v.TPM2 {
		if err := run(ctx, "systemd-cryptenroll", "--tpm2-device=list"); err != nil {
			return errMissing.About("the TPM's libraries").Because(err)
		}
	}
	format, err := v.formatArguments()
	if err == nil {
		err = run(ctx, "cryptsetup", format...)
	}
	if err == nil {
		err = run(ctx, "cryptsetup", "open", "--type", "luks2", "--key-file", v.KeyFile, v.Device, v.Name)
	}
	if err != nil {
		return err
	}
	// The spool keeps its own reserve, and a capture may be a few hundred bytes.
	err = errors.Join(run(ctx, "mkfs.ext4", "-q", "-F", "-m", "0", "-i", "8192", v.mapped()), run(context.WithoutCancel(ctx), "cryptsetup", "close", v.Name))
	if err != nil || !v.TPM2 {
		return err
	}
	return run(ctx, "systemd-cryptenroll", "--unlock-key-file="+v.KeyFile, "--tpm2-device=auto", "--tpm2-pcrs="+pcrs, v.Device)
}

// checkDevice reads every byte, since data need not have a signature.
func (v Volume) checkDevice(ctx context.Context, destroyData bool) error {
	info, err := os.Stat(v.Device)
	if err != nil || !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeDevice {
		return errDevice.About(v.Device).Because(err)
	}
	// On Linux, O_EXCL fails for a block device that is mounted or mapped.
	device, err := os.OpenFile(v.Device, os.O_RDONLY|os.O_EXCL, 0)
	if err != nil {
		return errDevice.About(v.Device).Because(err)
	}
	defer device.Close()
	size, err := device.Seek(0, io.SeekEnd)
	if err != nil || size < leastBytes {
		return errDevice.About(v.Device).Because(err)
	}
	piece, zeros := make([]byte, scanBytes), make([]byte, scanBytes)
	for offset := int64(0); offset < size && !destroyData; offset += scanBytes {
		n, err := device.ReadAt(piece[:min(scanBytes, size-offset)], offset)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return errDevice.About(v.Device).Because(err)
		}
		if !bytes.Equal(piece[:n], zeros[:n]) {
			return errHasData.About(v.Device)
		}
	}
	return nil
}

func (v Volume) formatArguments() ([]string, error) {
	arguments := []string{"luksFormat", "--batch-mode", "--type", "luks2", "--cipher", "aes-xts-plain64", "--key-size", "512", "--key-file", v.KeyFile}
	switch info, err := os.Stat(v.KeyFile); {
	case errors.Is(err, fs.ErrNotExist):
		key := make([]byte, keyBytes)
		rand.Read(key)
		defer clear(key)
		if err := durable.WriteFile(v.KeyFile, key); err != nil {
			return nil, errKey.About(v.KeyFile).Because(err)
		}
		// A random key gains nothing from stretching, and a small box has no memory for Argon2.
		arguments = append(arguments, "--pbkdf", "pbkdf2", "--pbkdf-force-iterations", "1000")
	case err != nil || info.IsDir() || info.Size() == 0 || v.KeyFile == v.Device:
		return nil, errKey.About(v.KeyFile).Because(err)
	}
	return append(arguments, v.Device), nil
}

// Open unlocks the volume and mounts it on dir. If that is done already, it does nothing.
func (v Volume) Open(ctx context.Context, dir string) error {
	dir, err := filepath.Abs(dir)
	if err = cmp.Or(err, v.check(), durable.MkdirAll(dir)); err != nil {
		return fault.Wrap(err, "prepare to open the volume")
	}
	if v.isOpen() {
		if v.isMountedOn(dir) {
			return hardware.CheckEncrypted(dir)
		}
		return errInUse.About(v.Name)
	}
	if files, _ := os.ReadDir(dir); len(files) > 0 {
		return errCovered.About(dir)
	}
	unlock := []string{"--key-file", v.KeyFile}
	if v.TPM2 {
		unlock = []string{"--token-only", "--token-type", "systemd-tpm2"}
	}
	if err := run(ctx, "cryptsetup", slices.Concat([]string{"open", "--type", "luks2"}, unlock, []string{v.Device, v.Name})...); err != nil {
		return err
	}
	if err := run(ctx, "mount", "-t", "ext4", "-o", "nodev,nosuid,noexec,noatime", v.mapped(), dir); err != nil {
		return errors.Join(err, run(context.WithoutCancel(ctx), "cryptsetup", "close", v.Name))
	}
	return hardware.CheckEncrypted(dir)
}

func (v Volume) isMountedOn(dir string) bool {
	var mapped, folder syscall.Stat_t
	return syscall.Stat(v.mapped(), &mapped) == nil && syscall.Stat(dir, &folder) == nil && mapped.Rdev == folder.Dev
}

// Close unmounts and locks the volume.
func (v Volume) Close(ctx context.Context) error {
	if err := v.check(); err != nil || !v.isOpen() {
		return err
	}
	unmountErr := run(ctx, "umount", v.mapped())
	if err := run(ctx, "cryptsetup", "close", v.Name); err != nil {
		return cmp.Or(unmountErr, err)
	}
	return nil
}

func find(program string) (string, error) {
	// Only root has the last two on PATH.
	for _, candidate := range []string{program, "/usr/sbin/" + program, "/sbin/" + program} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", errMissing.About(program)
}

func run(ctx context.Context, program string, arguments ...string) error {
	path, err := find(program)
	if err != nil {
		return err
	}
	if words, err := exec.CommandContext(ctx, path, arguments...).CombinedOutput(); err != nil { //nolint:gosec // The operator's own paths, and no shell.
		return errProgram.About(program + ": " + strings.TrimSpace(string(words)))
	}
	return nil
}

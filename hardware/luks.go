package hardware

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// ErrUnencrypted reports a folder that cannot be shown to lie on LUKS2.
var ErrUnencrypted error = errUnencrypted

var errUnencrypted = fault.New("not_encrypted", "the folder is not on a LUKS2 volume",
	"make one with 'ringfence-edge volume create', or open it with 'ringfence-edge volume open'")

// deepestStack bounds how many block devices may lie on one another.
const deepestStack = 16

// CheckEncrypted returns nil if every byte written under dir passes through
// LUKS2 before it reaches a disk, with or without LVM or RAID in between.
// Otherwise the error matches [ErrUnencrypted].
func CheckEncrypted(dir string) error { return kernel("/").checkEncrypted(dir) }

// A kernel is the folder that holds proc and sys.
type kernel string

func (k kernel) path(parts ...string) string {
	return filepath.Join(append([]string{string(k)}, parts...)...)
}

func (k kernel) checkEncrypted(path string) error {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return errUnencrypted.About(path).Because(err)
	}
	number := uint64(stat.Dev) //nolint:unconvert // Its type differs between systems.
	if stat.Mode&unix.S_IFMT == unix.S_IFBLK {
		number = uint64(stat.Rdev) //nolint:unconvert // The same.
	}
	devices := []string{k.path("sys/dev/block", fmt.Sprintf("%d:%d", unix.Major(number), unix.Minor(number)))}
	if unix.Major(number) == 0 {
		devices = k.btrfsDevices(path)
	}
	if !allEncrypted(devices, deepestStack) {
		return errUnencrypted.About(path)
	}
	return nil
}

// allEncrypted takes folders of sysfs. One plain disk among them is enough to fail.
func allEncrypted(devices []string, depth int) bool {
	return depth > 0 && len(devices) > 0 && !slices.ContainsFunc(devices, func(device string) bool {
		// A bare "CRYPT-" would also match verity and integrity, which do not encrypt.
		return !strings.HasPrefix(readText(filepath.Join(device, "dm", "uuid")), "CRYPT-LUKS2-") && !allEncrypted(beneath(device), depth-1)
	})
}

// beneath returns the devices that a device is made of.
func beneath(device string) []string {
	resolved, err := filepath.EvalSymlinks(device)
	if err != nil {
		return nil
	}
	if readText(filepath.Join(resolved, "partition")) != "" {
		return []string{filepath.Dir(resolved)}
	}
	return children(filepath.Join(resolved, "slaves"))
}

// btrfsDevices returns every disk of the btrfs that holds path. For another
// file system without a device number, such as tmpfs, NFS or an overlay, there are none.
func (k kernel) btrfsDevices(path string) []string {
	resolved, absErr := filepath.Abs(path)
	resolved, linkErr := filepath.EvalSymlinks(resolved)
	kind, source := mountOf(readText(k.path("proc/self/mountinfo")), resolved)
	source, sourceErr := filepath.EvalSymlinks(k.path(source))
	if errors.Join(absErr, linkErr, sourceErr) != nil || kind != "btrfs" {
		return nil
	}
	for _, fileSystem := range children(k.path("sys/fs/btrfs")) {
		devices := children(filepath.Join(fileSystem, "devices"))
		if slices.ContainsFunc(devices, func(device string) bool {
			name := filepath.Base(source)
			return filepath.Base(device) == name || readText(filepath.Join(device, "dm", "name")) == name
		}) {
			return devices
		}
	}
	return nil
}

// unescape undoes what the kernel does to paths in its tables.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// mountOf returns the type and the source of the last mount over path: see proc_pid_mountinfo(5).
func mountOf(mountinfo, path string) (kind, source string) {
	const mountPointField = 4
	for line := range strings.Lines(mountinfo) {
		before, after, _ := strings.Cut(line, " - ")
		place, what := strings.Fields(before), strings.Fields(after)
		if len(place) <= mountPointField || len(what) < 2 {
			continue
		}
		if inside, err := filepath.Rel(unescape.Replace(place[mountPointField]), path); err == nil && filepath.IsLocal(inside) {
			kind, source = what[0], unescape.Replace(what[1])
		}
	}
	return kind, source
}

// UnencryptedSwap counts the swap areas in use that could put memory on a disk in the clear.
func UnencryptedSwap() (int, error) { return kernel("/").unencryptedSwap() }

func (k kernel) unencryptedSwap() (count int, err error) {
	table, err := os.ReadFile(k.path("proc/swaps"))
	if err != nil {
		return 0, fault.Wrap(err, "list the swap areas")
	}
	_, areas, _ := strings.Cut(string(table), "\n")
	for line := range strings.Lines(areas) {
		name, _, _ := strings.Cut(line, " ")
		area := unescape.Replace(name)
		device := k.path("sys/class/block", filepath.Base(area))
		inRAM := strings.HasPrefix(area, "/dev/zram") && slices.Contains([]string{"", "none"}, readText(filepath.Join(device, "backing_dev")))
		// Swap under a throwaway key has no LUKS header.
		throwaway := strings.HasPrefix(readText(filepath.Join(device, "dm", "uuid")), "CRYPT-PLAIN-")
		if !inRAM && !throwaway && k.checkEncrypted(k.path(area)) != nil {
			count++
		}
	}
	return count, nil
}

// KernelDumps reports whether a crash of the kernel would write all of memory to a disk, locked memory included.
func KernelDumps() bool { return readText(kernel("/").path("sys/kernel/kexec_crash_loaded")) == "1" }

// readText takes a file that cannot be read for an empty one, which proves nothing.
func readText(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSpace(string(text))
}

func children(dir string) []string {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil
	}
	paths := make([]string, len(entries))
	for i, entry := range entries {
		paths[i] = filepath.Join(dir, entry.Name())
	}
	return paths
}

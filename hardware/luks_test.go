package hardware

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// fakeKernel writes "path=text" as a file and "path>target" as a link.
func fakeKernel(t *testing.T, entries ...string) kernel {
	k := kernel(t.TempDir())
	for _, entry := range entries {
		at := strings.IndexAny(entry, "=>")
		path := k.path(entry[:at])
		err := os.MkdirAll(filepath.Dir(path), 0o700)
		if entry[at] == '>' {
			err = errors.Join(err, os.Symlink(k.path(entry[at+1:]), path))
		} else {
			err = errors.Join(err, os.WriteFile(path, []byte(entry[at+1:]+"\n"), 0o600))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return k
}

var stacks = []string{
	"sda/size=1", "sda/sda1/partition=1",
	"luks/dm/uuid=CRYPT-LUKS2-0123-spool", "luks/dm/name=spool", "luks/slaves/sda1>sda/sda1",
	"luks1/dm/uuid=CRYPT-LUKS1-0123-old", "luks1/slaves/sda>sda",
	"verity/dm/uuid=CRYPT-VERITY-0123-root", "verity/slaves/sda>sda",
	"lvm/dm/uuid=LVM-abc", "lvm/slaves/luks>luks",
	"half/dm/uuid=LVM-def", "half/slaves/luks>luks", "half/slaves/sda>sda",
	"named/dm/uuid=LVM-CRYPT-LUKS2-", "named/slaves/sda>sda",
	"raid/slaves/luks>luks", "raid/slaves/lvm>lvm", "raid/raidp1/partition=1",
	"loop/slaves/loop>loop",
}

func TestEveryPathToADiskMustPassThroughLUKS2(t *testing.T) {
	k := fakeKernel(t, stacks...)
	for device, want := range map[string]bool{
		"luks": true, "lvm": true, "raid": true, "raid/raidp1": true,
		"sda": false, "sda/sda1": false, "luks1": false, "verity": false, "half": false, "named": false, "loop": false, "absent": false,
	} {
		if got := allEncrypted([]string{k.path(device)}, deepestStack); got != want {
			t.Errorf("%s: encrypted is %v", device, got)
		}
	}
	if err := k.checkEncrypted(t.TempDir()); !errors.Is(err, ErrUnencrypted) {
		t.Errorf("a device that the kernel does not list: %v", err)
	}
}

func TestBtrfsCountsAllItsDisks(t *testing.T) {
	dir := t.TempDir()
	for more, want := range map[string]bool{"sys/fs/btrfs/other/devices/sda>sda": true, "sys/fs/btrfs/id/devices/sda>sda": false} {
		k := fakeKernel(t, append([]string{
			"proc/self/mountinfo=1 0 8:1 / / rw - ext4 /dev/sda1 rw\n2 1 0:33 / " + dir + " rw shared:1 - btrfs /dev/mapper/spool rw",
			"dev/mapper/spool=", "dev/sda1=", "sys/fs/btrfs/id/devices/dm-0>luks", more,
		}, stacks...)...)
		if got := allEncrypted(k.btrfsDevices(dir), deepestStack); got != want || k.btrfsDevices("/") != nil {
			t.Errorf("with %s: encrypted is %v", more, got)
		}
	}
}

func TestOnlySwapThatReachesADiskInTheClearCounts(t *testing.T) {
	k := fakeKernel(t, "sys/class/block/dm-1/dm/uuid=CRYPT-PLAIN-swap", "sys/class/block/zram1/backing_dev=/dev/sda2",
		"proc/swaps=Filename Type\n/dev/zram0 partition\n/dev/zram1 partition\n/dev/dm-1 partition\n/swap\\040file file")
	if count, err := k.unencryptedSwap(); count != 2 || err != nil {
		t.Errorf("counted %d, %v", count, err)
	}
}

func TestAMountCoversItsOwnFoldersAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringMatching(`[a-z][a-z -]{0,8}`).Draw(t, "name")
		table := "1 0 8:1 / / rw - ext4 a rw\n2 1 0:9 / /" + strings.ReplaceAll(name, " ", `\040`) + " rw - btrfs b rw\n"
		inside, _ := mountOf(table, "/"+name+"/spool")
		beside, _ := mountOf(table, "/"+name+"2")
		if inside != "btrfs" || beside != "ext4" {
			t.Fatalf("inside is %q and beside is %q", inside, beside)
		}
	})
}

func FuzzMountOf(f *testing.F) {
	f.Add("2 1 0:33 / /data rw shared:1 - btrfs /dev/mapper/spool rw\n", "/data/spool")
	f.Fuzz(func(t *testing.T, table, path string) {
		if kind, source := mountOf(table, path); !strings.Contains(table, kind) || (kind == "") != (source == "") {
			t.Errorf("found %q from %q", kind, source)
		}
	})
}

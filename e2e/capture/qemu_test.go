package capture

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// modules are in the order of their loading. A kernel may have some built in.
var modules = []string{
	"virtio_ring", "virtio", "virtio_pci_modern_dev", "virtio_pci_legacy_dev", "virtio_pci", "virtio_blk", "ecb", "xts", "dm-mod", "dm-crypt",
}

// A machine is a virtual one, with no network, whose disks are files.
type machine struct {
	t                *testing.T
	dir, qemu, image string
	secret           wire.IntakeSecret
}

func newMachine(t *testing.T) *machine {
	kernel := testenv.Kernel(t)
	m := &machine{t: t, dir: t.TempDir(), qemu: testenv.Program(t, "qemu-system-x86_64"), secret: Must(wire.NewIntakeSecret(rings.NewKey()))}
	m.image = Must(filepath.Glob(filepath.Join(kernel, "boot", "vmlinuz-*")))[0]
	root, busybox := filepath.Join(m.dir, "root"), testenv.Program(t, "busybox")
	put := func(path string, content []byte) {
		Must(0, os.MkdirAll(filepath.Dir(filepath.Join(root, path)), 0o755))
		Must(0, os.WriteFile(filepath.Join(root, path), content, 0o755))
	}
	for place, program := range map[string]string{
		"bin/busybox": busybox, "sbin/cryptsetup": testenv.Program(t, "cryptsetup"), "sbin/dmsetup": testenv.Program(t, "dmsetup"),
		"sbin/mkfs.ext4": testenv.Program(t, "mkfs.ext4"), "edge": BuiltFor(t, "ringfence-edge", "linux", "amd64"), "init": "testdata/init.sh",
	} {
		put(place, Must(os.ReadFile(program)))
		linked, _ := exec.CommandContext(t.Context(), "ldd", program).Output() // it fails for what is static
		for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(linked), -1) {
			put(library, Must(os.ReadFile(library)))
			// Threads load this one late, so ldd does not list it.
			if unwinder, err := os.ReadFile(filepath.Join(filepath.Dir(library), "libgcc_s.so.1")); err == nil {
				put(filepath.Join(filepath.Dir(library), "libgcc_s.so.1"), unwinder)
			}
		}
	}
	Must(0, fs.WalkDir(os.DirFS(kernel), ".", func(path string, entry fs.DirEntry, err error) error {
		name, _, isModule := strings.Cut(entry.Name(), ".ko")
		if order := slices.Index(modules, name); isModule && order >= 0 {
			put(fmt.Sprintf("modules/%02d-%s", order, entry.Name()), Must(fs.ReadFile(os.DirFS(kernel), path)))
		}
		return err
	}))

	made := InitSite(t, filepath.Join(m.dir, "site"), "--host", "workstation.invalid")
	Must(0, os.Rename(made.Path("edge"), filepath.Join(root, "site")))
	put("site/intake.pub", []byte(m.secret.PublicKey()))
	put("site/edge.toml", fmt.Appendf(nil, `data_dir = "data"
tls = {ca_file = "ca.pem", cert_file = "cert.pem", key_file = "key.pem"}
spool.reserve_bytes = 4194304
workstation = {url = "https://127.0.0.1:8444", intake_key_file = "intake.pub"}
mqtt.address = "127.0.0.1:8883"
http = {listen = "127.0.0.1:8480", accounts = [{id = "%s", name = "c", role = "camera", token_sha256 = "%s"}]}
`, rings.NewID(), wire.TokenHash("camera")))
	pack := exec.CommandContext(t.Context(), "sh", "-c", `mkdir dev && find . | "$0" cpio -o -H newc >../initramfs`, busybox)
	pack.Dir = root
	Must(0, pack.Run())

	for _, disk := range []string{"vda", "vdb", "vdc"} {
		file := Must(os.Create(filepath.Join(m.dir, disk)))
		Must(0, file.Truncate(48<<20))
		if disk == "vdb" {
			Must(file.WriteAt([]byte("far from any signature"), 29<<20+5))
		}
		Must(0, file.Close())
	}
	return m
}

// boot runs the machine until it powers off, or until a line makes cut report true and the power is cut.
func (m *machine) boot(stage string, cut func(line string) bool) {
	ctx, cutPower := context.WithTimeout(m.t.Context(), 10*time.Minute)
	defer cutPower()
	arguments := []string{
		"-m", "512", "-nographic", "-no-reboot", "-nic", "none", "-accel", "tcg", "-kernel", m.image, "-initrd", "initramfs",
		"-append", "console=ttyS0 quiet panic=-1 " + stage,
	}
	for _, disk := range []string{"vda", "vdb", "vdc"} {
		arguments = append(arguments, "-drive", "if=virtio,format=raw,file="+disk)
	}
	var console strings.Builder
	qemu := exec.CommandContext(ctx, m.qemu, arguments...)
	lines := bufio.NewScanner(io.TeeReader(Must(qemu.StdoutPipe()), &console))
	qemu.Dir, qemu.Stderr = m.dir, qemu.Stdout
	Must(0, qemu.Start())
	var reached bool
	for lines.Scan() {
		if cut(strings.TrimSpace(lines.Text())) {
			reached = true
			cutPower()
		}
	}
	if _ = qemu.Wait(); !reached {
		m.t.Fatalf("the console shows:\n%s", console.String())
	}
}

// spooled opens the entries in the copy of the spool.
func (m *machine) spooled() map[string]int {
	contents, archive := map[string]int{}, tar.NewReader(bytes.NewReader(Must(os.ReadFile(filepath.Join(m.dir, "vdc")))))
	for header, err := archive.Next(); err == nil; header, err = archive.Next() {
		if header.Size == 0 {
			continue
		}
		entry := Must(io.ReadAll(archive))
		start := 12 + binary.BigEndian.Uint32(entry[8:])
		manifest, object := Must(wire.ParseManifest(entry[12:start])), bytes.NewReader(entry[start:len(entry)-12])
		content := Must(sealed.Open(object, object.Size(), Must(m.secret.Unwrap(manifest.DataKey, manifest.Capture)), manifest.Capture))
		contents[string(Must(io.ReadAll(io.NewSectionReader(content, 0, content.Size()))))]++
	}
	return contents
}

// The steps inside the machine are in testdata/init.sh.
func TestTheEdgeCapturesOntoRealLUKS2AloneAndSurvivesAPowerCut(t *testing.T) {
	t.Parallel()
	m := newMachine(t)
	var acknowledged []string
	m.boot("before_the_cut", func(line string) bool {
		if photo, ok := strings.CutPrefix(line, "ACKNOWLEDGED "); ok {
			acknowledged = append(acknowledged, photo)
		}
		return len(acknowledged) >= 50
	})
	disk := Must(os.ReadFile(filepath.Join(m.dir, "vda")))
	if !bytes.HasPrefix(disk, []byte("LUKS\xba\xbe\x00\x02")) || bytes.Contains(disk, []byte("RFSPOOL")) {
		t.Error("the disk is not LUKS2, or shows its entries")
	}
	m.boot("after_the_cut", func(line string) bool { return strings.HasSuffix(line, "FINISHED") })
	spooled := m.spooled()
	for _, photo := range acknowledged {
		if spooled[photo] != 1 {
			t.Errorf("%s is in the spool %d times", photo, spooled[photo])
		}
	}
	t.Logf("%d photos were acknowledged before the power cut, and %d are in the spool", len(acknowledged), len(spooled))
}

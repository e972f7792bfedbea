// Package mount is the command "ringfence mount", which shows the signed-in
// account's studies as read-only files. It is a client of the API: the
// workstation decrypts each range, and checks and audits as for any other.
// Under a lease, which the workstation can revoke, reads are answered from memory.
package mount

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

const subtype = "ringfence"

var (
	errFolder = fault.New("mount_folder", "the mount point is not an empty folder of yours", "make one, and name that")
	errMount  = fault.New("mount_failed", "cannot mount", "install fuse3, and check that this user may open /dev/fuse")
)

// Command returns the command.
func Command() *cobra.Command {
	command, station := apicommand.Group("mount DIR", "Show your patients' studies as read-only files, until Ctrl-C",
		`  export RINGFENCE_TOKEN=$(ringfence login a.user)
  ringfence mount ~/studies`)
	watch := command.Flags().Bool("watch", false, "")
	_ = command.Flags().MarkHidden("watch") // fails only for a flag that does not exist
	command.Args, command.RunE = cobra.ExactArgs(1), func(command *cobra.Command, args []string) error {
		dir, err := filepath.Abs(args[0])
		if err != nil {
			return errFolder.Because(err)
		}
		if *watch {
			// The pipe ends when the mount's process does, however it dies.
			_, _ = io.Copy(io.Discard, command.InOrStdin())
			clearIfDead(dir)
			return nil
		}
		client, err := station.Client()
		if err != nil {
			return err
		}
		defer client.Close()
		if _, err := client.Do(command.Context(), http.MethodPost, "/v1/studies/search", wire.WorklistQuery{Limit: 1}); err != nil {
			return apicommand.Report(command, err)
		}
		return serve(command, dir, client)
	}
	return command
}

func serve(command *cobra.Command, dir string, client *apiclient.Client) error {
	// The library logs requests, with their file names, when it is unhappy.
	safelog.Discard().CaptureStd()
	if err := hardware.ForbidCoreDumps(); err != nil {
		return err
	}
	clearIfDead(dir)
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		return errFolder.About(dir)
	}
	stopWatching, err := startWatcher(dir)
	if err != nil {
		return errMount.Because(err)
	}
	defer stopWatching()
	// Without AllowOther, the kernel keeps every other user out, root too.
	life := listLife
	mounted, err := fs.Mount(dir, &folderNode{folder: newTree(client).root}, &fs.Options{
		EntryTimeout: &life, AttrTimeout: &life,
		MountOptions: fuse.MountOptions{
			FsName: subtype, Name: subtype, Options: []string{"ro", "default_permissions"},
			MaxWrite: pieceBytes, DisableXAttrs: true, DisableReadDirPlus: true,
			// The library would print what panicked.
			PanicHandler: func(any) fuse.Status { return fuse.EIO },
		},
	})
	if err != nil {
		return errMount.Because(err)
	}
	fmt.Fprintf(command.OutOrStdout(), "Mounted at %s. Press Ctrl-C to unmount.\n", dir)
	unmounted := make(chan struct{})
	var server task.Group
	server.Go(func() error {
		defer close(unmounted)
		mounted.Wait()
		return nil
	})
	select {
	case <-unmounted:
		return nil
	case <-command.Context().Done():
		// A viewer that still has a file open is not waited for: its reads fail once this process has gone.
		return fault.Wrap(detach(dir), "unmount")
	}
}

// detach unmounts at once, even if something is open.
func detach(dir string) error {
	program, err := exec.LookPath("fusermount3")
	if err != nil {
		program = "fusermount"
	}
	return exec.CommandContext(context.Background(), program, "-u", "-z", "--", dir).Run() //nolint:gosec // The user's own folder.
}

// clearIfDead removes a mount whose process has gone. The kernel may take a moment to learn of that.
func clearIfDead(dir string) {
	for range 20 {
		var stats syscall.Statfs_t
		if err := syscall.Statfs(dir, &stats); errors.Is(err, syscall.ENOTCONN) {
			_ = detach(dir) // if that fails, so does the next mount, and says so
			return
		} else if !errors.Is(err, syscall.ECONNABORTED) {
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// startWatcher starts the process that unmounts if this one is killed.
func startWatcher(dir string) (stop func(), err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	watcher := exec.CommandContext(context.Background(), self, "mount", "--watch", "--", dir) //nolint:gosec // This program.
	watcher.Dir, watcher.Env, watcher.SysProcAttr = "/", []string{"PATH=" + os.Getenv("PATH")}, &syscall.SysProcAttr{Setsid: true}
	life, err := watcher.StdinPipe()
	if err == nil {
		err = watcher.Start()
	}
	return func() {
		_ = life.Close()
		_ = watcher.Wait() // it has nothing to report
	}, err
}

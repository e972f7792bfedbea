package deidcmd

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/tracefile"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func TestNoFileIsReleasedWithoutItsTrace(t *testing.T) {
	in, folder := filepath.Join(t.TempDir(), "in"), t.TempDir()
	image, _ := synthetic.Encode(synthetic.CT.Image(1, 1))
	Must(0, os.WriteFile(in, image, 0o600))
	trace, err := tracefile.Open(filepath.Join(t.TempDir(), "trace"))
	Must(0, err)
	Must(0, trace.Close()) // so that every write to it fails
	out, err := openOutput(folder, trace)
	Must(0, err)
	if _, err := openOutput(folder, nil); !errors.Is(err, errBusy) {
		t.Errorf("a second run into the folder: %v", err)
	}

	profile, _ := deid.Builtin("")
	err = scrubAll(t.Context(), in, settings{Options: deid.Options{Profile: profile, Key: rings.NewKey()}}, out, newAccount(io.Discard, false))
	out.close()
	if left, _ := os.ReadDir(folder); !errors.Is(err, fs.ErrClosed) || len(left) > 0 {
		t.Errorf("left %d entries, and gave: %v", len(left), err)
	}
}

func TestRenamingNeverReplaces(t *testing.T) {
	for _, rename := range []func(from, to string) error{renameToNew, checkThenRename} {
		from, to := filepath.Join(t.TempDir(), "from"), filepath.Join(t.TempDir(), "to")
		Must(0, os.WriteFile(from, nil, 0o600))
		Must(0, rename(from, to))
		Must(0, os.WriteFile(from, nil, 0o600))
		if err := rename(from, to); !errors.Is(err, fs.ErrExist) {
			t.Errorf("onto a file that exists: %v", err)
		}
	}
}

func TestAKeyFileSurvivesAnEditor(t *testing.T) {
	keys := map[string]bool{}
	for _, content := range []string{"0123456789abcdef", "0123456789abcdef\n", "\ufeff0123456789abcdef\r\n", "0123456789abcdeF"} {
		path := filepath.Join(t.TempDir(), "key")
		Must(0, os.WriteFile(path, []byte(content), 0o600))
		key, err := loadKey(path, io.Discard)
		Must(0, err)
		keys[string(key.Reveal())] = true
	}
	if len(keys) != 2 {
		t.Errorf("two secrets gave %d keys", len(keys))
	}
}

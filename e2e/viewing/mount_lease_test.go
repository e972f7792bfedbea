package viewing

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

func TestNoReadThroughTheMountSucceedsAfterARevocation(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	input, dir, pixels := t.TempDir(), t.TempDir(), make([]byte, 3<<20)
	rand.Read(pixels)
	content := Must(synthetic.Encode(synthetic.MR.Image(1, 1).SetBytes(tag.PixelData, pixels)))
	Must(0, os.WriteFile(filepath.Join(input, "large"), content, 0o600))
	_, site := ServeDemo(t, t.TempDir(), "--input", input)
	o := NewOfficer(t, site)
	account, token := inviteClinician(o)
	patient, _ := o.Find("SYNTHETIC-00001")
	o.Expect(0, "Done", "", "account", "assign", account, patient)
	line, overLine := NewLine(t, strings.TrimPrefix(site.URL, "https://")), o
	overLine.Site.URL = "https://" + line.Address
	defer mountAs(overLine, token, dir).Stop()
	open := Must(os.Open(Must(filepath.Glob(filepath.Join(dir, "*", "*", "*", "*.dcm")))[0]))
	defer open.Close()
	read := func(offset int64) error {
		piece := make([]byte, 4096)
		_, err := open.ReadAt(piece, offset)
		if err == nil && !bytes.Equal(piece, content[offset:][:len(piece)]) {
			t.Errorf("the read at %d differs", offset)
		}
		return err
	}

	for _, trouble := range []string{"none", "stalled", "cut"} {
		testenv.Eventually(t, "reads are answered under a lease, without a word to the workstation", func() bool {
			before := line.Passed.Load()
			for range 20 {
				Must(0, read(0))
			}
			return line.Passed.Load() == before
		})
		var revoked atomic.Bool
		var readers sync.WaitGroup
		if trouble == "stalled" {
			line.Stall.Lock()
		}
		line.Cut(trouble == "cut")
		for i := range int64(3) {
			readers.Go(func() {
				for late := false; !late; time.Sleep(time.Millisecond) {
					late = revoked.Load()
					if err := read(i << 20); late && (err == nil || trouble == "none" && !errors.Is(err, fs.ErrPermission)) {
						t.Errorf("%s: a read after the revocation gives %v", trouble, err)
					}
				}
			})
		}
		o.Expect(0, "Done", "", "account", "unassign", account, patient)
		if revoked.Store(true); trouble == "stalled" {
			time.Sleep(time.Second / 4) // for a read that would wrongly be answered from memory
			line.Stall.Unlock()
		}
		readers.Wait()
		line.Cut(false)
		o.Expect(0, "Done", "", "account", "assign", account, patient)
	}
}

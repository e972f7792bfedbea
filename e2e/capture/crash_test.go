package capture

import (
	"crypto/sha256"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

var (
	kills     = flag.Int("kills", 20, "how many times the edge is killed")
	killSeed  = flag.Uint64("kills.seed", 1, "the seed of the faults")
	smallDisk = flag.String("kills.disk", "", "an empty file system of about 32 MiB for the spool to fill; without it, a full disk is a reserve that no disk has")
)

// A scanner sends each image until it is acknowledged, and never after.
type scanner struct {
	dir    string
	random *rand.Rand
	made   int
	unsent []string
	hashes map[string][sha256.Size]byte
	acked  [][sha256.Size]byte
}

func (s *scanner) scan(until int) {
	for ; len(s.unsent) < until; s.made++ {
		size := s.random.IntN(300_000)
		if s.random.IntN(100) == 0 {
			size += wire.ResumableBytes / 2
		}
		file := Must(synthetic.Encode(synthetic.CT.Image(s.made/100, s.made).SetBytes(tag.PixelData, make([]byte, 2*size))))
		path := filepath.Join(s.dir, strconv.Itoa(s.made))
		Must(0, os.WriteFile(path, file, 0o600))
		s.unsent, s.hashes[path] = append(s.unsent, path), dataSetHash(file)
	}
}

// note reads what storescu was told. It sends in order, and stops at the first failure.
func (s *scanner) note(output string) {
	for range strings.Count(output, Acknowledged) {
		s.acked = append(s.acked, s.hashes[s.unsent[0]])
		Must(0, os.Remove(s.unsent[0]))
		s.unsent = s.unsent[1:]
	}
}

func TestNoAcknowledgedCaptureIsLostOrDoubled(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "storescu")
	w, random := newWard(t), rand.New(rand.NewPCG(*killSeed, 0))
	spool := w.Path("edge", "data", "spool")
	if *smallDisk != "" {
		w.Set("EDGE_DATA_DIR="+*smallDisk, "EDGE_SPOOL_RESERVE_BYTES=2097152")
		spool = filepath.Join(*smallDisk, "spool")
	}
	s := &scanner{dir: t.TempDir(), random: random, hashes: map[string][sha256.Size]byte{}}
	send := func() *Process { return w.dcmtk("storescu", append([]string{"--verbose"}, s.unsent...)...) }
	var midway, full, cut int
	for round := 0; midway < *kills; round++ {
		var env []string
		if *smallDisk == "" && round%7 == 3 {
			env = append(env, "RINGFENCE_EDGE_SPOOL_RESERVE_BYTES="+strconv.Itoa(1<<62))
		}
		// Long outages, so that a small disk fills, with short ones among them.
		down := round/15%2 == 1 || random.IntN(4) == 0
		w.line.Cut(down)
		s.scan(60)
		edge := w.startEdge(env...)
		sender, after := send(), random.IntN(12)
		sender.Await("the moment comes", func() bool {
			return sender.HasExited() || strings.Count(sender.Stderr.String()+sender.Stdout.String(), "Sending Store Request") > after
		})
		time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
		if down || random.IntN(4) == 0 {
			w.line.Cut(true)
			cut++
		}
		edge.Kill()
		testenv.Eventually(t, "storescu ends", sender.HasExited)
		output := sender.Stderr.String() + sender.Stdout.String()
		if s.note(output); strings.Contains(output, "OutOfResources") {
			full++
		} else if len(s.unsent) > 0 {
			midway++
		}
	}

	w.line.Cut(false)
	edge := w.startEdge()
	for drained := false; !drained || len(s.unsent) > 0; {
		if len(s.unsent) > 0 {
			sender := send()
			testenv.Eventually(t, "storescu ends", sender.HasExited)
			s.note(sender.Stderr.String() + sender.Stdout.String())
		}
		edge.Await("the spool is empty", func() bool { return len(Must(filepath.Glob(filepath.Join(spool, "*.*")))) == 0 })
		drained = true
	}
	held := w.ring1()
	for i, hash := range s.acked {
		if held[hash] != 1 {
			t.Errorf("image %d is in Ring 1 %d times", i, held[hash])
		}
	}
	stored := Must(filepath.Glob(w.Path("workstation", "store", "ring1-*", "[0-9a-f]*")))
	if aside := FilesUnder(filepath.Join(spool, "set-aside")); len(held) != len(s.acked) || len(stored) != len(s.acked) || len(aside) > 0 || full == 0 {
		t.Errorf("Ring 1 has %d rows and %d objects, and %d are set aside", len(held), len(stored), len(aside))
	}
	t.Logf("%d kills during sending, %d more on a full disk, %d with the link cut; %d images acknowledged", midway, full, cut, len(s.acked))
}

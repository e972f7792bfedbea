package mount

import (
	"bufio"
	"bytes"
	"encoding/json"
	"encoding/pem"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A station serves one series. It stands in for a workstation that is older, or that goes quiet; e2e/viewing has the real one.
type station struct {
	*cache
	files   []file
	content map[rings.ID][]byte
	memory  []byte

	refusing, quiet     atomic.Bool
	checks, leasesAsked atomic.Int64
}

func newStation(t *testing.T, givesLeases bool) *station {
	s := &station{content: map[rings.ID][]byte{}, memory: make([]byte, leastPieces*pieceBytes)}
	order, study, following := new(series), rings.NewID(), map[rings.ID]file{}
	var ids []rings.ID
	for i, size := range []int{530_000, 1, headBytes + 1, pieceBytes, 5*pieceBytes + 7, 530_000} {
		f := file{series: order, id: rings.NewID(), study: study, size: int64(size)}
		s.files, ids, s.content[f.id] = append(s.files, f), append(ids, f.id), make([]byte, size)
		if Must(rand.NewChaCha8([32]byte{byte(i)}).Read(s.content[f.id])); i > 0 {
			following[ids[i-1]] = f
		}
	}
	order.following.Store(&following)
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		words := strings.Split(r.URL.Path, "/")
		switch id := Must(rings.ParseID(words[3])); {
		case s.refusing.Load():
			w.WriteHeader(http.StatusForbidden)
		case words[4] == "access":
			s.checks.Add(1)
		case words[4] == "content":
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(s.content[id]))
		case s.leasesAsked.Add(1) > 0 && !givesLeases:
			http.NotFound(w, r)
		default:
			control := http.NewResponseController(w)
			Must(0, control.EnableFullDuplex())
			for lines, asked := bufio.NewScanner(r.Body), true; asked; asked = lines.Scan() && lines.Text() == wire.LeaseRenew {
				if !s.quiet.Load() {
					_, _ = json.NewEncoder(w).Encode(wire.Lease{Milliseconds: 900, Captures: ids}), control.Flush()
				}
			}
		}
	}))
	t.Cleanup(server.Close)
	ca := filepath.Join(t.TempDir(), "ca.pem")
	Must(0, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	s.cache = &cache{
		client: Must(apiclient.New(server.URL, ca, "token")), ahead: 2, vacancy: task.NewBell(), leases: map[rings.ID]*lease{},
		free: slices.Collect(slices.Chunk(s.memory, pieceBytes)),
	}
	return s
}

func (s *station) locked(holds func() bool) func() bool {
	return func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return holds()
	}
}

func TestReadersAtOnceGetTheRightBytesWithOrWithoutLeases(t *testing.T) {
	t.Parallel()
	for _, givesLeases := range []bool{true, false} {
		s := newStation(t, givesLeases)
		rapid.Check(t, func(r *rapid.T) {
			var readers sync.WaitGroup
			for range rapid.IntRange(1, 2*leastPieces).Draw(r, "readers") {
				f := rapid.SampledFrom(s.files).Draw(r, "file")
				near := rapid.SampledFrom([]int64{0, headBytes, pieceBytes, f.size}).Draw(r, "near")
				from := min(max(0, near-rapid.Int64Range(0, 9).Draw(r, "before")), f.size-1)
				got := make([]byte, min(rapid.Int64Range(1, 128<<10).Draw(r, "length"), f.size-from))
				readers.Go(func() {
					if err := s.read(t.Context(), f, got, from); err != nil || !bytes.Equal(got, s.content[f.id][from:][:len(got)]) {
						t.Errorf("%d bytes from %d of %d differ: %v", len(got), from, f.size, err)
					}
				})
			}
			readers.Wait()
		})
	}
}

func TestAnOlderWorkstationIsAskedAtEachRead(t *testing.T) {
	t.Parallel()
	s := newStation(t, false)
	f, whole := s.files[0], make([]byte, s.files[0].size)
	for range 4 {
		Must(0, s.read(t.Context(), f, whole, 0))
		testenv.Eventually(t, "it knows that there are no leases", s.locked(func() bool { return !s.noLeasesUntil.IsZero() || len(s.leases) == 0 }))
	}
	if s.checks.Load() != 3 || len(s.pieces) != 1 || s.leasesAsked.Load() != 1 {
		t.Errorf("%d checks, %d pieces, %d leases asked for", s.checks.Load(), len(s.pieces), s.leasesAsked.Load())
	}
	if s.refusing.Store(true); errno(s.read(t.Context(), f, whole, 0)) != syscall.EACCES {
		t.Error("a refusal does not stop the next read")
	}
}

func TestWhatWasReadAheadIsWipedWhenTheLeaseRunsOut(t *testing.T) {
	t.Parallel()
	s := newStation(t, true)
	f, whole := s.files[0], make([]byte, s.files[0].size)
	testenv.Eventually(t, "it reads without asking, and ahead into the next files", func() bool {
		checks := s.checks.Load()
		Must(0, s.read(t.Context(), f, whole, 0))
		return s.checks.Load() == checks && s.locked(func() bool { return len(s.pieces) == 1+s.ahead })()
	})
	s.quiet.Store(true)
	testenv.Eventually(t, "all memory is free", s.locked(func() bool { return len(s.free) == leastPieces }))
	if slices.Max(s.memory) != 0 {
		t.Error("it was not wiped")
	}
}

func TestALeaseEndsByItsClockEvenIfNoTimerHasFired(t *testing.T) {
	id := rings.NewID()
	l := &lease{covers: map[rings.ID]bool{id: true}, until: time.Now().Add(time.Hour)}
	if !l.allows(id) || l.allows(rings.NewID()) {
		t.Error("it does not allow just what it covers")
	}
	if l.until = time.Now(); l.allows(id) {
		t.Error("it outlasts its time")
	}
}

package spool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// listBatch keeps a listing small, since a long outage leaves a great many entries.
const listBatch = 256

// An Item is a capture that has no receipt yet. Its entry's name holds all of it but the run and the tally.
type Item struct {
	ID rings.ID
	// taken and expires are Unix seconds. expires is 0 for never.
	taken, expires int64
	run            *run
	tally          *Tally
}

func itemOf(manifest wire.Manifest) Item {
	item := Item{ID: manifest.Capture.ID, taken: manifest.Event.Time.Unix()}
	if manifest.IsRecorded() {
		item.expires = manifest.Expires.Unix()
	}
	return item
}

func (i Item) name() string { return fmt.Sprintf("%s.%d.%d", i.ID, i.taken, i.expires) }

func parseItem(name string) (Item, bool) {
	id, times, _ := strings.Cut(name, ".")
	taken, expires, _ := strings.Cut(times, ".")
	var item Item
	item.ID, _ = rings.ParseID(id)
	item.taken, _ = strconv.ParseInt(taken, 10, 64)
	item.expires, _ = strconv.ParseInt(expires, 10, 64)
	return item, item.name() == name
}

func (i Item) hasExpired(now time.Time) bool { return i.expires != 0 && i.expires <= now.Unix() }

func eachItem(dir string, visit func(Item)) error {
	folder, err := os.Open(dir)
	if err == nil {
		defer folder.Close()
	}
	for err == nil {
		var names []string
		names, err = folder.Readdirnames(listBatch)
		for _, name := range names {
			if item, ok := parseItem(name); ok {
				visit(item)
			}
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return fault.Wrap(err, "list the spool")
}

// A queue is the spool's index in memory, at 48 bytes a capture.
type queue struct {
	mu      sync.Mutex
	waiting []Item
	sending map[rings.ID]Item
	arrived task.Bell
	// ended are the runs that the workstation has yet to hear the end of.
	ended []rings.ID
}

func (q *queue) load(dir string) error {
	// What a stop has left is one run, so that its series are not judged in pieces.
	left := &run{id: rings.NewID(), used: true}
	err := eachItem(dir, func(item Item) {
		item.run = left
		q.waiting = append(q.waiting, item)
	})
	left.undelivered = len(q.waiting)
	slices.SortFunc(q.waiting, func(a, b Item) int { return cmp.Compare(a.taken, b.taken) })
	return err
}

func (q *queue) add(item Item, r *run) {
	if item.run = r; r != nil {
		q.mu.Lock()
		r.used, r.undelivered = true, r.undelivered+1
		q.mu.Unlock()
	}
	q.push(item)
}

func (q *queue) push(item Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.sending, item.ID)
	q.waiting = append(q.waiting, item)
	q.arrived.Ring()
}

func (q *queue) pop() (Item, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return Item{}, false
	}
	item := q.waiting[0]
	q.waiting, q.sending[item.ID] = q.waiting[1:], item
	if len(q.waiting) > 0 {
		q.arrived.Ring()
	}
	return item, true
}

func (q *queue) forget(item Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.sending, item.ID)
	q.leave(item)
}

// Next waits for the capture at the head of the queue, and reports false if ctx or a run ends
// first. The caller ends its turn with [Spool.Remove], [Spool.SetAside] or [Spool.Return].
func (q *queue) Next(ctx context.Context) (Item, bool) {
	for ctx.Err() == nil {
		if item, ok := q.pop(); ok {
			return item, true
		}
		q.mu.Lock()
		ended := len(q.ended) > 0
		q.mu.Unlock()
		if ended {
			break
		}
		q.arrived.Wait(ctx, time.Minute)
	}
	return Item{}, false
}

// Return puts a capture at the back of the queue, so that one that keeps failing holds up no other.
func (q *queue) Return(item Item) { q.push(item) }

func (q *queue) each(visit func(Item)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, item := range q.waiting {
		visit(item)
	}
	for _, item := range q.sending {
		visit(item)
	}
}

// Backlog returns how many captures have no receipt, and when the oldest was taken.
func (q *queue) Backlog() (count int64, oldest time.Time) {
	var least int64
	q.each(func(item Item) {
		if count++; count == 1 || item.taken < least {
			least = item.taken
		}
	})
	if count == 0 {
		return 0, time.Time{}
	}
	return count, time.Unix(least, 0).UTC()
}

// Has reports whether a capture waits for its receipt.
func (q *queue) Has(id rings.ID) (found bool) {
	q.each(func(item Item) { found = found || item.ID == id })
	return found
}

// Survey counts the captures in a spool that another process may be using, and those set aside.
func Survey(dir string) (waiting, setAside int64, err error) {
	err = errors.Join(eachItem(dir, func(Item) { waiting++ }), eachItem(dir+"/"+asideFolder, func(Item) { setAside++ }))
	return waiting, setAside, err
}

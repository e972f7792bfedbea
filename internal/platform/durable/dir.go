package durable

import (
	"cmp"
	"os"
	"sync"
)

// A dirSync is one sync of a folder, shared by all who asked before it began.
type dirSync struct {
	done chan struct{}
	err  error
}

// dirs has the sync that is under way in each folder, and the one that waits for it.
var dirs = struct {
	sync.Mutex
	running, next map[string]*dirSync
}{running: map[string]*dirSync{}, next: map[string]*dirSync{}}

// SyncDir puts the entries of dir on stable storage.
func SyncDir(dir string) error { return cmp.Or(Step(SyncFolder, dir), shareSync(dir, syncDir)) }

func shareSync(dir string, sync func(string) error) error {
	dirs.Lock()
	if shared := dirs.next[dir]; shared != nil {
		dirs.Unlock()
		<-shared.done
		return shared.err
	}
	own := &dirSync{done: make(chan struct{})}
	dirs.next[dir] = own
	// One that has begun may have missed the caller's entry.
	if earlier := dirs.running[dir]; earlier != nil {
		dirs.Unlock()
		<-earlier.done
		dirs.Lock()
	}
	delete(dirs.next, dir)
	dirs.running[dir] = own
	dirs.Unlock()

	own.err = sync(dir)
	dirs.Lock()
	delete(dirs.running, dir)
	dirs.Unlock()
	close(own.done)
	return own.err
}

func syncDir(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}

package dicomwebapi

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	recentFor   = 10 * time.Second
	mostRecents = 32
)

// recents has the instances of the studies that are being read. A viewer asks for a frame at a time,
// and each request would otherwise open the summary of every capture in the study. It admits no one.
type recents struct {
	mu sync.Mutex
	of map[rings.ID]*listing
}

// A listing holds for as long as its study has the same captures.
type listing struct {
	captures  []catalog.Capture
	instances []target
}

// instancesIn returns all of a study's, in order. The caller must not change them.
func (s *Routes) instancesIn(ctx context.Context, id rings.ID) ([]target, error) {
	captures, err := s.Catalog.StandingsIn(ctx, id)
	if err != nil {
		return nil, err
	}
	s.recents.mu.Lock()
	known := s.recents.of[id]
	s.recents.mu.Unlock()
	if known != nil && slices.EqualFunc(known.captures, captures, func(a, b catalog.Capture) bool { return a.ID == b.ID }) {
		return known.instances, nil
	}
	study, err := s.Library.Study(ctx, id)
	if err != nil {
		return nil, err
	}
	fresh := &listing{captures: captures}
	for _, series := range study.Series {
		for _, instance := range series.Instances {
			if series.UID != "" && instance.UID != "" {
				fresh.instances = append(fresh.instances, target{instance, series.UID})
			}
		}
	}
	s.recents.keep(id, fresh)
	return fresh.instances, nil
}

func (r *recents) keep(id rings.ID, fresh *listing) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.of == nil || len(r.of) == mostRecents {
		r.of = map[rings.ID]*listing{}
	}
	r.of[id] = fresh
	time.AfterFunc(recentFor, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.of[id] == fresh {
			delete(r.of, id)
		}
	})
}

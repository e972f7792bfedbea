package studies

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/search"
)

const (
	followEvery = 2 * time.Second
	// mostLeftDue is how many records a search may have to open first. Opening more is an event of its own.
	mostLeftDue = 100
	perReading  = 500
	openers     = 4
)

// A directory is every person's searchable text. It is in memory alone, so that no index on a disk can reveal a name.
// The catalog numbers its changes, and each search first catches up with them.
type directory struct {
	once sync.Once
	// turn guards the rest. It is no mutex, so that a search can give up while the directory is first read.
	turn   chan struct{}
	serial int64
	people []*search.Person
	// placeOf gives, for each record, where its person is in people. It is nil before the first reading.
	placeOf map[rings.ID]int
	// due are the records that have to be read, or read again.
	due map[rings.ID]bool
}

func (d *directory) locked(ctx context.Context, work func() error) error {
	d.once.Do(func() { d.turn = make(chan struct{}, 1) })
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// drop forgets the person whom a record belongs to, until all their records are read again.
func (d *directory) drop(record rings.ID) {
	d.due[record] = true
	place, known := d.placeOf[record]
	if !known {
		return
	}
	gone, last := d.people[place], len(d.people)-1
	d.put(d.people[last], place)
	d.people = slices.Delete(d.people, last, last+1)
	for _, id := range gone.Records {
		delete(d.placeOf, id)
		d.due[id] = true
	}
}

func (d *directory) put(person *search.Person, place int) {
	d.people[place] = person
	for _, id := range person.Records {
		d.placeOf[id] = place
	}
}

func (d *directory) add(person *search.Person) {
	for _, id := range person.Records {
		d.drop(id)
	}
	d.people = append(d.people, nil)
	d.put(person, len(d.people)-1)
	for _, id := range person.Records {
		delete(d.due, id)
	}
}

// dropChanged opens nothing.
func (l *Library) dropChanged(ctx context.Context) error {
	d := &l.directory
	latest, err := l.rows().LatestChange(ctx)
	// A catalog that has gone back, as to a standby server, is read anew.
	anew := d.placeOf == nil || latest < d.serial
	if err != nil || latest == d.serial && !anew {
		return err
	}
	var changed []rings.ID
	if anew {
		changed, err = l.rows().LivingIDs(ctx)
	} else {
		changed, err = l.rows().ChangedSince(ctx, d.serial)
	}
	if err != nil {
		return err
	}
	if d.serial = latest; anew {
		d.people, d.placeOf, d.due = nil, map[rings.ID]int{}, map[rings.ID]bool{}
	}
	for _, id := range changed {
		d.drop(id)
	}
	return nil
}

func (l *Library) readDue(ctx context.Context) error {
	d := &l.directory
	if len(d.due) > mostLeftDue {
		site := l.Patients.Site
		event := site.Event(audit.TypeView, "index_read", site.System(), rings.Ref{})
		event.Payload.Count = int64(len(d.due))
		if err := l.rows().Record(ctx, event); err != nil {
			return err
		}
	}
	for len(d.due) > 0 {
		// In the order of their ids, which is that of the catalog's and the key store's pages.
		names := make(map[string]rings.ID, len(d.due))
		for id := range d.due {
			names[id.String()] = id
		}
		for batch := range slices.Chunk(slices.Sorted(maps.Keys(names)), perReading) {
			ids := make([]rings.ID, len(batch))
			for i, name := range batch {
				ids[i] = names[name]
			}
			people, err := l.readPeople(ctx, ids)
			if err != nil {
				return err
			}
			for _, id := range ids {
				delete(d.due, id)
			}
			for _, person := range people {
				d.add(person)
			}
		}
	}
	d.due = map[rings.ID]bool{} // a map keeps the room that it once needed
	return nil
}

// readPeople opens the people whom some records belong to. It passes over what no longer opens.
func (l *Library) readPeople(ctx context.Context, ids []rings.ID) (map[rings.ID]*search.Person, error) {
	rows, err := l.rows().Families(ctx, ids)
	if err != nil {
		return nil, err
	}
	records, ids := make([]patients.Patient, len(rows)), make([]rings.ID, len(rows))
	var work task.Group
	for opener := range openers {
		work.Go(func() (err error) {
			for i := opener; i < len(rows); i += openers {
				if records[i], err = l.Patients.Open(ctx, rows[i]); err != nil && !patients.IsUnreadable(err) {
					return err
				}
				ids[i] = rows[i].ID
			}
			return nil
		})
	}
	if err := work.Wait(); err != nil {
		return nil, err
	}
	people, owners := map[rings.ID]*search.Person{}, map[rings.ID]patients.Patient{}
	for _, record := range records {
		if record.ID.IsZero() {
			continue
		}
		if owners[record.ID] = record; people[record.Survivor] == nil {
			people[record.Survivor] = &search.Person{ID: record.Survivor}
		}
		people[record.Survivor].AddRecord(record.ID, record.Identity.Shown(), record.Identity.Details.Identifiers...)
	}
	studies, err := l.rows().SummariesOf(ctx, ids)
	for _, study := range studies {
		var summary wire.StudySummary
		if owner, opened := owners[study.Patient]; opened && unseal(owner, study.Summary, studyContext, &summary) == nil {
			people[owner.Survivor].AddStudy(study.ID, study.Arrived.UnixMicro(), summary)
		}
	}
	return people, err
}

// everyone returns the people as they are now.
func (l *Library) everyone(ctx context.Context) (people []*search.Person, err error) {
	err = l.directory.locked(ctx, func() error {
		if err := l.dropChanged(ctx); err != nil {
			return err
		}
		err := l.readDue(ctx)
		people = slices.Clone(l.directory.people)
		return err
	})
	return people, err
}

// Follow keeps searches quick after a start or an import, and has an erased patient leave memory even if no one searches.
func (l *Library) Follow(ctx context.Context) error {
	for pause := time.Duration(0); task.Sleep(ctx, pause); {
		err := l.directory.locked(ctx, func() error {
			if err := l.dropChanged(ctx); err != nil || len(l.directory.due) <= mostLeftDue {
				return err
			}
			return l.readDue(ctx)
		})
		if pause = followEvery; err != nil && ctx.Err() == nil {
			l.Log.Warn("cannot read the patients for searches; will keep trying", safelog.Err(err))
			pause = time.Minute
		}
	}
	return nil
}

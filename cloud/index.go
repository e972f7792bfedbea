package cloud

import (
	"context"
	"errors"
	"maps"
	"runtime"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	placesAtOnce    = 4
	documentsAtOnce = 4
)

// unpacking has a place for each core. Many documents wait for the store at once, but their headers are many times their size.
var unpacking = make(chan struct{}, min(runtime.GOMAXPROCS(0), 4))

// An index is what one part knows of its subjects: enough to write its tables, and to read only the studies that change.
type index struct {
	heading
	Subjects map[rings.ID]*subjectEntry `json:"subjects"`
	// Damaged are the documents that its round could not read.
	Damaged set[rings.ID] `json:"damaged,omitempty"`
}

type subjectEntry struct {
	Person rings.ID `json:"person"`
	Basis  basis    `json:"basis"`
	// Training, like Person and Basis.Excluded, is read by [featuretable.Shelf.Roster].
	Training bool `json:"training,omitempty"`
	// An excluded subject's documents are empty, and there are no studies.
	Documents map[rings.ID]documentEntry `json:"documents"`
	Studies   []study                    `json:"studies,omitempty"`
}

type documentEntry struct {
	Studies []string `json:"studies,omitempty"`
	// Loose are the records of no study, such as readings. They are kept here, or each new one would have all of them read again.
	Loose    []facts            `json:"loose,omitempty"`
	Findings *ring2doc.Findings `json:"findings,omitempty"`
}

// A basis is as much of a standing as a subject's figures depend on. When it changes, their documents are read again.
type basis struct {
	Excluded bool `json:"excluded,omitempty"`
	Purged   bool `json:"purged,omitempty"`
	// Known and Provisional overrule the records.
	Known       bool `json:"known,omitempty"`
	Provisional bool `json:"provisional,omitempty"`
}

func (all register) basisOf(subject rings.ID) basis {
	s := all.of(subject, false)
	return basis{Excluded: s.excluded, Purged: s.purged, Known: !all.of(subject, true).provisional, Provisional: s.provisional}
}

// An update makes a part's next index, a place at a time, so that it holds only a few subjects' records.
type update struct {
	*releaser
	now    register
	order  partOrder
	places map[ring2doc.Place]map[rings.ID]*subjectEntry

	mu      sync.Mutex
	damaged set[rings.ID]
}

func newUpdate(r *releaser, now register, order partOrder) *update {
	return &update{releaser: r, now: now, order: order, places: map[ring2doc.Place]map[rings.ID]*subjectEntry{}, damaged: set[rings.ID]{}}
}

func (u *update) owns(subject rings.ID) bool {
	return !subject.IsZero() && u.order.covers(u.now.placeOf(subject))
}

func (u *update) at(place ring2doc.Place) map[rings.ID]*subjectEntry {
	if u.places[place] == nil {
		u.places[place] = map[rings.ID]*subjectEntry{}
	}
	return u.places[place]
}

func (u *update) adopt(old index) {
	for subject, entry := range old.Subjects {
		if u.owns(subject) {
			u.at(ring2doc.PlaceOf(subject))[subject] = entry
		}
	}
}

func (u *update) apply(ctx context.Context, told map[ring2doc.Place][]rings.ID) (index, error) {
	for place := range told {
		u.at(place)
	}
	err := inParallel(ctx, placesAtOnce, slices.Collect(maps.Keys(u.places)), func(ctx context.Context, _ int, place ring2doc.Place) error {
		return u.applyAt(ctx, place, told[place])
	})
	next := index{headed(kindPart), map[rings.ID]*subjectEntry{}, u.damaged}
	for _, subjects := range u.places {
		for subject, entry := range subjects {
			standing := u.now.of(subject, false)
			if entry.Person, entry.Training = standing.person, standing.training; len(entry.Documents) > 0 {
				next.Subjects[subject] = entry
			}
		}
	}
	return next, err
}

func (u *update) applyAt(ctx context.Context, place ring2doc.Place, told []rings.ID) error {
	subjects, changed, stale := u.places[place], set[rings.ID]{}, set[string]{}
	for _, id := range told {
		changed[id] = true
	}
	for subject, entry := range subjects {
		was := entry.Basis
		entry.Basis = u.now.basisOf(subject)
		for id, d := range entry.Documents {
			if changed[id] || was != entry.Basis {
				changed[id] = true
				delete(entry.Documents, id)
				for _, study := range d.Studies {
					stale[study] = true
				}
			}
		}
	}
	read, err := u.readAll(ctx, slices.Collect(maps.Keys(changed)))
	if err != nil {
		return err
	}
	fresh := map[rings.ID][]facts{}
	for _, d := range read {
		if ring2doc.PlaceOf(d.subject) != place || !u.owns(d.subject) {
			continue // the journal has it at its own place too
		}
		if subjects[d.subject] == nil {
			subjects[d.subject] = &subjectEntry{Basis: u.now.basisOf(d.subject), Documents: map[rings.ID]documentEntry{}}
		}
		switch entry := subjects[d.subject]; {
		case entry.Basis.Purged:
			if err := u.remove(ctx, d.id); err != nil {
				return err
			}
		case entry.Basis.Excluded:
			entry.Documents[d.id] = documentEntry{}
		default:
			entry.Documents[d.id], fresh[d.subject] = d.entry(), append(fresh[d.subject], d.records...)
			for _, study := range entry.Documents[d.id].Studies {
				stale[study] = true
			}
		}
	}
	for subject, entry := range subjects {
		if err := u.restudy(ctx, subject, entry, fresh[subject], changed, stale); err != nil {
			return err
		}
	}
	return nil
}

// restudy works out a subject's stale studies again, from the records of the changed documents and from the others.
func (u *update) restudy(ctx context.Context, subject rings.ID, entry *subjectEntry, records []facts, changed set[rings.ID], stale set[string]) error {
	var others []rings.ID
	for id, d := range entry.Documents {
		if !changed[id] && slices.ContainsFunc(d.Studies, func(study string) bool { return stale[study] }) {
			others = append(others, id)
		}
	}
	read, err := u.readAll(ctx, others)
	for _, d := range read {
		// It may have been written again since, of which a later entry tells.
		if d.subject == subject {
			known := entry.Documents[d.id].Studies
			records = append(records, slices.DeleteFunc(d.records, func(f facts) bool { return !slices.Contains(known, f.Study) })...)
		}
	}
	records = slices.DeleteFunc(records, func(f facts) bool { return !stale[f.Study] })
	entry.Studies = append(slices.DeleteFunc(entry.Studies, func(s study) bool { return stale[s.Key] }), studiesOf(records)...)
	return err
}

// A readDocument is one of records, of findings, or of images. That of any other, and of one that is lost, has no subject.
type readDocument struct {
	id, subject rings.ID
	records     []facts
	findings    *ring2doc.Findings
}

func (d readDocument) entry() (entry documentEntry) {
	entry.Findings = d.findings
	for _, f := range d.records {
		if f.Study == "" {
			entry.Loose = append(entry.Loose, f)
		} else if !slices.Contains(entry.Studies, f.Study) {
			entry.Studies = append(entry.Studies, f.Study)
		}
	}
	return entry
}

func (u *update) readAll(ctx context.Context, ids []rings.ID) ([]readDocument, error) {
	slices.SortFunc(ids, compareIDs)
	read := make([]readDocument, len(ids))
	return read, inParallel(ctx, documentsAtOnce, ids, func(ctx context.Context, i int, id rings.ID) (err error) {
		if read[i], err = u.readOne(ctx, id); u.isDamage(id, err) {
			u.mu.Lock()
			defer u.mu.Unlock()
			u.damaged[id] = true
		} else if !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return nil
	})
}

func (u *update) readOne(ctx context.Context, id rings.ID) (readDocument, error) {
	document, err := ring2doc.Unseal(ctx, u.ring2.Store, u.ring2.Keys, u.inRing2(id))
	if err != nil {
		return readDocument{}, err
	}
	defer document.Close()
	kind, err := document.Kind()
	if kind == ring2doc.KindImage {
		subject, err := document.Subject()
		return readDocument{id: id, subject: subject}, err
	}
	if kind != ring2doc.KindRecord && kind != ring2doc.KindReadings && kind != ring2doc.KindFindings {
		return readDocument{}, err
	}
	content, err := document.Content()
	if err != nil {
		return readDocument{}, err
	}
	if kind == ring2doc.KindFindings {
		findings, err := ring2doc.ParseFindings(content)
		findings.Provisional = u.now.of(findings.Subject, findings.Provisional).provisional
		return readDocument{id: id, subject: findings.Subject, findings: &findings}, err
	}
	unpacking <- struct{}{}
	defer func() { <-unpacking }()
	records, err := ring2doc.Records(id, content)
	if err != nil || len(records) == 0 {
		return readDocument{}, err
	}
	version, _ := ring2doc.Heading(content)
	d := readDocument{id: id, subject: records[0].Subject}
	provisional := u.now.of(d.subject, records[0].Provisional).provisional
	for _, record := range records {
		record.Provisional = provisional
		d.records = append(d.records, factsOf(record, version == ring2doc.SeriesVersion))
	}
	return d, nil
}

package studies

import (
	"context"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/search"
)

// ErrCursor reports a cursor that no list gave. A cursor holds ids and a time of arrival, and never a name.
var ErrCursor = fault.New("bad_cursor", "that is not a cursor of this list, or the row that it follows has gone",
	"send next_cursor as it came, or none for the first page")

// Worklist returns one page of what query chooses within filter.
func (l *Library) Worklist(ctx context.Context, filter catalog.StudyFilter, query wire.WorklistQuery) (wire.Worklist, error) {
	list := wire.Worklist{Items: []wire.WorklistItem{}}
	filter.Review, filter.WithHeld = query.Review, query.Held
	if query.Cursor != "" {
		arrived, id, _ := strings.Cut(query.Cursor, ".")
		micros, err := strconv.ParseInt(arrived, 36, 64)
		if filter.After.Arrived.Time = time.UnixMicro(micros); err != nil || filter.After.ID.UnmarshalText([]byte(id)) != nil {
			return list, ErrCursor
		}
	}
	items := l.Studies(ctx, filter)
	if query.Text != "" || query.Modality != "" || query.Reversed || !byArrival(query) {
		found, err := l.findStudies(ctx, filter, query)
		if err != nil {
			return list, err
		}
		items = l.itemsOf(ctx, filter, found)
	}
	for item, err := range items {
		if err != nil {
			return list, err
		}
		if len(list.Items) == max(1, query.Limit) {
			last := list.Items[len(list.Items)-1]
			list.NextCursor = strconv.FormatInt(last.Arrived.UnixMicro(), 36) + "." + last.ID.String()
			break
		}
		if item.States, err = l.rows().StudyCounts(ctx, item.ID); err != nil {
			return list, err
		}
		list.Items = append(list.Items, item)
	}
	return list, nil
}

func byArrival(query wire.WorklistQuery) bool {
	return query.Sort == "" || query.Sort == wire.SortArrived
}

// findStudies yields in order the studies that match. Whether the caller may see one is for [Library.itemsOf] to settle.
func (l *Library) findStudies(ctx context.Context, filter catalog.StudyFilter, query wire.WorklistQuery) (iter.Seq[*search.Study], error) {
	sought, err := search.Parse(phi.New(query.Text))
	if err != nil {
		return nil, err
	}
	isChosen, err := l.chosenBy(ctx, filter)
	if err != nil {
		return nil, err
	}
	people, err := l.everyone(ctx)
	if err != nil {
		return nil, err
	}
	var found []*search.Study
	var after *search.Study
	for _, person := range people {
		for _, study := range person.Studies {
			if sought.Matches(person, study) && study.Has(query.Modality) && isChosen(study) {
				found = append(found, study)
			}
			if study.ID == filter.After.ID {
				after = study
			}
		}
	}
	order := search.StudiesBy(query.Sort, query.Reversed)
	if query.Cursor != "" {
		if byArrival(query) {
			after = &search.Study{ID: filter.After.ID, Arrived: filter.After.Arrived.UnixMicro()}
		} else if after == nil {
			return nil, ErrCursor
		}
		found = slices.DeleteFunc(found, func(study *search.Study) bool { return order(study, after) <= 0 })
	}
	return search.InOrder(found, order), nil
}

// chosenBy tells the studies that a filter may choose from those that it cannot. Most are unreviewed or reviewed, so it leaves those two aside.
func (l *Library) chosenBy(ctx context.Context, filter catalog.StudyFilter) (func(*search.Study) bool, error) {
	if filter.After = (catalog.Study{}); filter.Review == "unreviewed" || filter.Review == "reviewed" {
		filter.Review = ""
	}
	if filter.Patient.IsZero() && filter.Clinician.IsZero() && filter.Review == "" && !filter.WithHeld {
		return func(*search.Study) bool { return true }, nil
	}
	ids, err := l.rows().StudyIDs(ctx, filter)
	chosen := make(map[rings.ID]bool, len(ids))
	for _, id := range ids {
		chosen[id] = true
	}
	return func(study *search.Study) bool { return chosen[study.ID] }, err
}

// itemsOf reads found studies afresh, and keeps to those that filter chooses.
func (l *Library) itemsOf(ctx context.Context, filter catalog.StudyFilter, found iter.Seq[*search.Study]) iter.Seq2[wire.WorklistItem, error] {
	const perQuery = 64
	return func(yield func(wire.WorklistItem, error) bool) {
		filter.After = catalog.Study{}
		yieldBatch := func() bool {
			rows, err := l.rows().Studies(ctx, filter, perQuery)
			slices.SortFunc(rows, func(a, b catalog.Study) int {
				return slices.Index(filter.Among, a.ID) - slices.Index(filter.Among, b.ID)
			})
			filter.Among = nil
			return l.yieldItems(ctx, rows, err, yield)
		}
		for study := range found {
			if filter.Among = append(filter.Among, study.ID); len(filter.Among) == perQuery && !yieldBatch() {
				return
			}
		}
		if filter.Among != nil {
			yieldBatch()
		}
	}
}

// FindPatients returns one page of the people who match. An accession number or a study's date counts
// only in a study that visible chooses, and in none if that is nil.
func (l *Library) FindPatients(ctx context.Context, visible *catalog.StudyFilter, query wire.PatientQuery) (wire.PatientList, error) {
	list := wire.PatientList{Items: []wire.PatientRecord{}}
	found, err := l.findPeople(ctx, visible, query)
	if err != nil {
		return list, err
	}
	for person := range found {
		if len(list.Items) == max(1, query.Limit) {
			list.NextCursor = list.Items[len(list.Items)-1].ID.String()
			break
		}
		if patient, err := l.Patients.Patient(ctx, person.ID); err == nil {
			list.Items = append(list.Items, patient.Shown())
		} else if !patients.IsUnreadable(err) {
			return list, err
		}
	}
	return list, nil
}

func (l *Library) findPeople(ctx context.Context, visible *catalog.StudyFilter, query wire.PatientQuery) (iter.Seq[*search.Person], error) {
	sought, err := search.Parse(phi.New(query.Text))
	if err == nil && sought.IsEmpty() {
		err = search.ErrEmpty
	}
	isVisible := func(*search.Study) bool { return false }
	if err == nil && visible != nil {
		isVisible, err = l.chosenBy(ctx, *visible)
	}
	if err != nil {
		return nil, err
	}
	people, err := l.everyone(ctx)
	if err != nil {
		return nil, err
	}
	order := search.PeopleBy(query.Sort, query.Reversed)
	var after *search.Person
	if query.Cursor != "" {
		id, _ := rings.ParseID(query.Cursor) // a bad one is no one's
		place := slices.IndexFunc(people, func(person *search.Person) bool { return slices.Contains(person.Records, id) })
		if place < 0 {
			return nil, ErrCursor
		}
		after = people[place]
	}
	return search.InOrder(slices.DeleteFunc(people, func(person *search.Person) bool {
		matches := sought.Matches(person, nil) ||
			slices.ContainsFunc(person.Studies, func(study *search.Study) bool { return sought.Matches(person, study) && isVisible(study) })
		return !matches || person.IsNobody() || after != nil && order(person, after) <= 0
	}), order), nil
}

package search

import (
	"cmp"
	"container/heap"
	"iter"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A Person is what is searched of a patient and of the records merged into them. It does not change once it is searched.
type Person struct {
	ID      rings.ID
	Records []rings.ID
	Studies []*Study

	// words has every record's names and id, folded, with a space after each.
	words  string
	births []string
	// These are the survivor's, to sort by.
	name, patientID, born string
}

// IsPHI implements phi.Marker.
func (Person) IsPHI() {}

// A Study is what is searched of one.
type Study struct {
	ID rings.ID
	// Arrived is in Unix microseconds.
	Arrived int64

	person          *Person
	accession, date string
	modalities      []string
}

// IsPHI implements phi.Marker.
func (Study) IsPHI() {}

// AddRecord adds one of the person's records.
func (p *Person) AddRecord(id rings.ID, identity wire.PatientIdentity, others ...wire.Identifier) {
	// A part such as "van der Berg" is one word, so that it is found however it is spaced.
	parts := strings.FieldsFunc(identity.Name, func(r rune) bool { return strings.ContainsRune("^,=", r) })
	if !strings.ContainsAny(identity.Name, "^,=") {
		if parts = strings.Fields(identity.Name); len(parts) > 1 {
			parts = slices.Concat(parts[len(parts)-1:], parts[:len(parts)-1]) // the family name first
		}
	}
	for i, part := range parts {
		parts[i] = Fold(part)
	}
	name, patientID, born := strings.TrimSpace(strings.Join(parts, " ")), Fold(identity.ID), dayOf(identity.BirthDate)
	p.Records, p.words, p.births = append(p.Records, id), p.words+name+" "+patientID+" ", append(p.births, born)
	for _, other := range others {
		p.words += Fold(other.Value) + " "
	}
	if id == p.ID {
		p.name, p.patientID, p.born = name, patientID, born
	}
}

// AddStudy adds one of the person's studies.
func (p *Person) AddStudy(id rings.ID, arrived int64, summary wire.StudySummary) {
	p.Studies = append(p.Studies, &Study{id, arrived, p, Fold(summary.Accession), dayOf(summary.Date), summary.Modalities})
}

// dayOf returns YYYYMMDD, or nothing.
func dayOf(date string) string {
	if day := Fold(date); len(day) == len("YYYYMMDD") && strings.Trim(day, "0123456789") == "" {
		return day
	}
	return ""
}

// IsNobody reports whether it has neither name nor id, as the stand-in for captures that wait for a patient has.
func (p *Person) IsNobody() bool { return p.name == "" && p.patientID == "" }

// Has reports whether a study has a modality. Every study has the empty one.
func (s *Study) Has(modality string) bool {
	return modality == "" || slices.ContainsFunc(s.modalities, func(one string) bool { return strings.EqualFold(one, modality) })
}

func (t term) matches(words string, days ...string) bool {
	for _, s := range t.spans {
		for _, day := range days {
			if s.first <= day && day <= s.last {
				return true
			}
		}
	}
	return t.text != "" && strings.Contains(words, t.text)
}

// Matches reports whether each term is in the person's own identifiers, or in study, which may be nil.
func (q Query) Matches(p *Person, study *Study) bool {
	for _, t := range q.terms {
		if !t.matches(p.words, p.births...) && (study == nil || !t.matches(study.accession, study.date)) {
			return false
		}
	}
	return true
}

// PeopleBy returns the order of people that a code names.
func PeopleBy(key rings.Code, reversed bool) func(a, b *Person) int {
	return directed(reversed, func(a, b *Person) (by int) {
		switch key {
		case wire.SortBorn:
			by = strings.Compare(a.born, b.born)
		case wire.SortPatientID:
			by = cmp.Or(cmp.Compare(len(a.patientID), len(b.patientID)), strings.Compare(a.patientID, b.patientID)) // 9 before 10
		}
		if by = cmp.Or(by, strings.Compare(a.name, b.name)); by != 0 {
			return by
		}
		return strings.Compare(a.ID.String(), b.ID.String())
	})
}

// StudiesBy returns the order of studies that a code names. Where it leaves a tie, the newest comes first.
func StudiesBy(key rings.Code, reversed bool) func(a, b *Study) int {
	byName := PeopleBy(wire.SortName, false)
	return directed(reversed, func(a, b *Study) (by int) {
		switch {
		case key == wire.SortName && a.person != b.person:
			by = byName(a.person, b.person)
		case key == wire.SortDate:
			by = strings.Compare(b.date, a.date)
		}
		if by = cmp.Or(by, cmp.Compare(b.Arrived, a.Arrived)); by != 0 {
			return by
		}
		return strings.Compare(b.ID.String(), a.ID.String())
	})
}

func directed[T any](reversed bool, order func(a, b T) int) func(a, b T) int {
	if reversed {
		return func(a, b T) int { return order(b, a) }
	}
	return order
}

// InOrder yields items in order, and sorts no more of them than are taken. It moves them about.
func InOrder[T any](items []T, order func(a, b T) int) iter.Seq[T] {
	return func(yield func(T) bool) {
		waiting := &queue[T]{items, order}
		for heap.Init(waiting); waiting.Len() > 0 && yield(waiting.items[0]); {
			heap.Pop(waiting)
		}
	}
}

type queue[T any] struct {
	items []T
	order func(a, b T) int
}

func (q *queue[T]) Len() int           { return len(q.items) }
func (q *queue[T]) Less(i, j int) bool { return q.order(q.items[i], q.items[j]) < 0 }
func (q *queue[T]) Swap(i, j int)      { q.items[i], q.items[j] = q.items[j], q.items[i] }
func (q *queue[T]) Push(any)           {}

func (q *queue[T]) Pop() any {
	q.items = q.items[:len(q.items)-1]
	return nil
}

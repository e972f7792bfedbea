// Package subjects settles who each file of a run is about, so that a study has one patient and two people have two codes.
package subjects

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/subject"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// What a run should know about a file's patient.
const (
	NoteTwoPeopleInStudy rings.Code = "study_of_two_patients"
	NoteSharedID         rings.Code = "id_of_two_patients"
	NoteIssuerDiffers    rings.Code = "issuer_differs"
	NoteLeadingZeros     rings.Code = "zeros_ignored"
)

// Notes word each of them.
var Notes = map[rings.Code]string{
	NoteTwoPeopleInStudy: "one Study Instance UID is under several patients, who keep their own codes and dates; correct the source if they are one person",
	NoteSharedID:         "one Patient ID has the names of different people, so each of those people has a code of their own, or with --map is held",
	NoteIssuerDiffers:    "one Patient ID has an issuer in some studies and none in others, and so has two codes; --map can give it one",
	NoteLeadingZeros:     "the Patient ID is in the map only without its leading zeros, which spreadsheets drop",
}

// An Entry is the files of one study that name their patient alike. [Roll.Settle] fills it in.
type Entry struct {
	Subject deid.Subject
	Note    rings.Code

	patient subject.Patient
	start   subject.Start
}

// IsPHI implements phi.Marker.
func (Entry) IsPHI() {}

// A Roll is the patients of a run. Its zero value is empty.
type Roll struct{ entries map[subject.Patient]*Entry }

// Add returns the entry for a file.
func (r *Roll) Add(patient subject.Patient, start subject.Start) *Entry {
	if r.entries == nil {
		r.entries = map[subject.Patient]*Entry{}
	}
	entry := r.entries[patient]
	if entry == nil {
		entry = &Entry{patient: patient}
		r.entries[patient] = entry
	}
	entry.start = entry.start.Earlier(start)
	return entry
}

// A visit is one person's entries in one study, the fullest first.
type visit []*Entry

func (v visit) patient() subject.Patient { return v[0].patient }

func (v visit) note(note rings.Code) {
	for _, entry := range v {
		entry.Note = note
	}
}

// fullestFirst is an order that does not depend on that of the files.
func fullestFirst(a, b *Entry) int {
	p, q := a.patient, b.patient
	lacks := func(p subject.Patient) int {
		var n int
		for _, isMissing := range []bool{p.ID == "", p.Issuer == "", subject.IsPlaceholderName(p.Name), p.Born == ""} {
			if n *= 2; isMissing {
				n++
			}
		}
		return n
	}
	return cmp.Or(cmp.Compare(lacks(p), lacks(q)), slices.Compare([]string{p.ID, p.Issuer, p.Name, p.Born, p.Study}, []string{q.ID, q.Issuer, q.Name, q.Born, q.Study}))
}

// Settle gives every entry its subject. codes may be nil.
func (r *Roll) Settle(codes *Map) {
	visits := r.visits()
	for _, v := range visits {
		var start subject.Start
		for _, entry := range v {
			start = start.Earlier(entry.start)
		}
		if v.patient().Study == "" {
			start = subject.Start{} // nothing says that these files are one study
		}
		for _, entry := range v {
			entry.Subject = deid.Subject{Identity: v.patient().Identity(), StartDate: start.Day, StartTime: start.Clock}
		}
	}
	if codes != nil {
		codes.apply(visits)
		return
	}
	byID := map[string][]visit{}
	for _, v := range visits {
		if id := v.patient().ID; id != "" {
			byID[id] = append(byID[id], v)
		}
	}
	for _, sharing := range byID {
		tellApart(sharing)
	}
}

func (r *Roll) visits() (all []visit) {
	inStudy := map[string][]int{}
	for _, entry := range slices.SortedFunc(maps.Values(r.entries), fullestFirst) {
		study := entry.patient.Study
		i := slices.IndexFunc(inStudy[study], func(i int) bool { return all[i].patient().SharesStudy(entry.patient) })
		if i >= 0 {
			i = inStudy[study][i]
			all[i] = append(all[i], entry)
			continue
		}
		if all = append(all, visit{entry}); study != "" {
			inStudy[study] = append(inStudy[study], len(all)-1)
		}
	}
	for _, together := range inStudy {
		for _, i := range together {
			if len(together) > 1 {
				all[i].note(NoteTwoPeopleInStudy)
			}
		}
	}
	return all
}

// tellApart takes visits with one id. Where several people have it from one issuer, it is a placeholder that no list has.
func tellApart(visits []visit) {
	people, person := map[string][]subject.Patient{}, make([]subject.Patient, len(visits))
	for i, v := range visits {
		p := v.patient()
		at := slices.IndexFunc(people[p.Issuer], func(other subject.Patient) bool { return !other.IsAnother(p) })
		if at < 0 {
			at, people[p.Issuer] = len(people[p.Issuer]), append(people[p.Issuer], p)
		}
		person[i] = people[p.Issuer][at]
	}
	for i, v := range visits {
		switch p := person[i]; {
		case len(people[p.Issuer]) > 1:
			for _, entry := range v {
				entry.Subject.Identity = []string{p.ID, p.Issuer, p.Name, p.Born}
			}
			v.note(NoteSharedID)
		case p.Issuer != "" && slices.ContainsFunc(people[""], func(other subject.Patient) bool { return !other.IsAnother(p) }):
			v.note(NoteIssuerDiffers)
		}
	}
}

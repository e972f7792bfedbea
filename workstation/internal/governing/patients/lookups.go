package patients

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// mostAlike bounds how many patients with one keyed hash are opened.
const mostAlike = 100

// hash returns nil if the last part is empty. Each purpose hashes apart, so equal values in two fields do not show.
func (r *Registry) hash(purpose string, parts ...string) []byte {
	if parts[len(parts)-1] == "" {
		return nil
	}
	message := [][]byte{[]byte(purpose)}
	for _, part := range parts {
		message = append(message, []byte(part))
	}
	return r.Index.MAC(message...)
}

// strongHash is of the patient id with its issuer, or else of the study, which has one patient whoever that is.
func (r *Registry) strongHash(i Identity) []byte {
	if i.ID.IsEmpty() {
		return r.hash("study", i.Study.Reveal())
	}
	return r.hash("patient id", fold(i.Issuer.Reveal()), fold(i.ID.Reveal()))
}

func (r *Registry) nameAndBirthHash(i Identity) []byte {
	if i.born() == "" {
		return nil
	}
	return r.hash("name and birth", i.born(), i.name().short())
}

func (r *Registry) anyIssuerHash(i Identity) []byte { return r.hash("any issuer", fold(i.ID.Reveal())) }
func (r *Registry) birthHash(i Identity) []byte     { return r.hash("birth", i.born()) }
func (r *Registry) nameHash(i Identity) []byte      { return r.hash("name", i.name().short()) }

func (r *Registry) idInStudyHash(i Identity) []byte {
	if i.ID.IsEmpty() {
		return nil
	}
	return r.hash("id in study", fold(i.ID.Reveal()), i.Study.Reveal())
}

func (r *Registry) familyNameHash(i Identity) []byte {
	name := i.name()
	return r.hash("family name", name[:min(1, len(name))].short())
}

func (r *Registry) lookups(i Identity) [][]byte {
	all := [][]byte{r.strongHash(i), r.nameAndBirthHash(i), r.anyIssuerHash(i), r.idInStudyHash(i), r.birthHash(i), r.nameHash(i), r.familyNameHash(i)}
	for _, other := range i.each()[1:] {
		all = append(all, r.strongHash(other), r.anyIssuerHash(other))
	}
	return slices.DeleteFunc(all, func(hash []byte) bool { return hash == nil })
}

func (r *Registry) find(ctx context.Context, hash []byte) ([]Patient, error) {
	if hash == nil {
		return nil, nil
	}
	rows, err := r.Catalog.PatientsByLookup(ctx, hash, mostAlike)
	if err != nil {
		return nil, err
	}
	return r.openAll(ctx, rows)
}

// ErrEmptySearch reports a search with nothing to find a patient by.
var ErrEmptySearch = fault.New("empty_search", "the search has no patient id, name or birth date", "give at least one in full; a family name is enough")

// Search returns the patients who fit every part that is given. Parts are
// compared whole, since only their hashes are indexed. It reads at most 100.
func (r *Registry) Search(ctx context.Context, sought Identity) ([]Patient, error) {
	var hash []byte
	familyNameOnly := len(sought.name()) == 1
	switch {
	case !sought.ID.IsEmpty() && !sought.Issuer.IsEmpty():
		hash = r.strongHash(sought)
	case !sought.ID.IsEmpty():
		hash = r.anyIssuerHash(sought)
	case sought.born() != "" && len(sought.name()) > 1:
		hash = r.nameAndBirthHash(sought)
	case sought.born() != "":
		hash = r.birthHash(sought)
	case familyNameOnly:
		hash = r.familyNameHash(sought)
	default:
		hash = r.nameHash(sought)
	}
	if hash == nil {
		return nil, ErrEmptySearch
	}
	found, err := r.find(ctx, hash)
	return slices.DeleteFunc(found, func(p Patient) bool {
		known, asked := p.Identity, sought
		if familyNameOnly && slices.Contains(known.name(), asked.name()[0]) {
			asked.Name = phi.Text{}
		}
		return !known.Admits(asked) || asked.postcode() != "" && asked.postcode() != known.postcode()
	}), err
}

// IndexOlder gives the patients of an earlier release their hashes of name and birth date, and their place in the review queue.
func (r *Registry) IndexOlder(ctx context.Context) error {
	for after := (rings.ID{}); ; {
		rows, err := r.Catalog.PatientsToIndex(ctx, after, mostAlike)
		if err != nil || len(rows) == 0 {
			return err
		}
		after = rows[len(rows)-1].ID
		var work task.Group
		for _, row := range rows {
			work.Go(func() error {
				err := r.revise(ctx, row.ID, func(p *Patient) error {
					switch {
					case !p.Provisional || p.Identity.IsNobody():
					case p.Identity.ID.IsEmpty():
						p.Doubt = DoubtNoID
					default:
						p.Doubt = DoubtIDConflict
					}
					return nil
				})
				if IsUnreadable(err) {
					return nil
				}
				return err
			})
		}
		if err := work.Wait(); err != nil {
			return err
		}
	}
}

// revise changes a patient's identity or doubt, and its hashes with it. With an event, the earlier identity is kept.
func (r *Registry) revise(ctx context.Context, id rings.ID, change func(*Patient) error, events ...audit.Event) error {
	lock := &r.revising[stripe(id)]
	lock.Lock()
	defer lock.Unlock()
	patient, err := r.Patient(ctx, id)
	if err != nil {
		return err
	}
	before := r.lookups(patient.Identity)
	var earlier catalog.Earlier
	if len(events) > 0 {
		earlier, err = patient.asEarlier(AuthorOf(ctx, events[0].Actor))
	}
	if err = cmp.Or(err, change(&patient)); err != nil {
		return err
	}
	if earlier.Content != nil {
		patient.Revision++
	}
	row, err := patient.row()
	if err != nil {
		return err
	}
	return r.Catalog.UpdatePatient(ctx, row, earlier, before, r.lookups(patient.Identity), events...)
}

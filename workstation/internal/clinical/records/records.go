// Package records keeps the clinical record: cases, findings, diagnoses, histology and medications.
// Each is an entry whose revisions are sealed under its patient's key, and committed with their audit events.
// Its callers decide who may read or write one, and audit the reads.
package records

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/clinical/products"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// The subtypes of the events that other systems may follow.
const (
	EventCaseCreated       rings.Code = "case_created"
	EventCaseUpdated       rings.Code = "case_updated"
	EventSignedOut         rings.Code = "case_signed_out"
	EventFindingCreated    rings.Code = "finding_created"
	EventFindingUpdated    rings.Code = "finding_updated"
	EventLineage           rings.Code = "lineage_linked"
	EventDiagnosisAdded    rings.Code = "diagnosis_added"
	EventDiagnosisUpdated  rings.Code = "diagnosis_updated"
	EventHistologyAttached rings.Code = "histology_attached"
	EventHistologyUpdated  rings.Code = "histology_updated"
	EventMedication        rings.Code = "medication_recorded"
	EventMedicationStatus  rings.Code = "medication_status_changed"
	EventMedicationUpdated rings.Code = "medication_updated"
)

const (
	formatVersion = 1
	// mostEntries keeps a case quick to read whole.
	mostEntries = 2000
)

// A Book is safe for concurrent use.
type Book struct {
	Products *products.Register

	// turns make the writes to one patient's record follow each other, so that what one has checked stays true.
	turns [256]sync.Mutex
}

func (b *Book) registry() *patients.Registry { return b.Products.Consent.Patients }
func (b *Book) rows() recordrows.Tables      { return b.registry().Catalog.Records }

// A revision is the plaintext of a row of revisions.
type revision[Facts any] struct {
	Version int `json:"version"`
	wire.Entry
	Facts Facts `json:"facts"`
}

func sealContext(entry rings.ID, number int) string {
	return "entry " + entry.String() + " " + strconv.Itoa(number)
}

// unseal shows an entry as that of the person whom its record belongs to now.
func unseal[Facts any](owner patients.Patient, entry rings.ID, number int, content []byte) (r revision[Facts], err error) {
	plain, err := sealed.Decrypt(owner.Key, content, sealContext(entry, number))
	if err == nil && (json.Unmarshal(plain, &r) != nil || r.Version != formatVersion) {
		err = sealed.ErrVersion
	}
	r.Patient = owner.Survivor
	return r, err
}

func open[Facts any](owner patients.Patient, row recordrows.Entry) (revision[Facts], error) {
	return unseal[Facts](owner, row.ID, row.Revision, row.Content)
}

// row returns an entry of a kind, or [catalog.ErrNotFound].
func (b *Book) row(ctx context.Context, id rings.ID, kind rings.Code) (recordrows.Entry, error) {
	row, err := b.rows().Entry(ctx, id)
	if err == nil && row.Kind != kind {
		err = catalog.ErrNotFound
	}
	return row, err
}

// A writing is one change on its way: all that it stores is committed together.
type writing struct {
	*Book
	ctx     context.Context
	actor   policy.Actor
	owner   patients.Patient
	product products.Product
	// inCase is unset for a photo of no case.
	inCase rings.ID
	now    time.Time
	wrong  wire.Violations
	// failed is the first fault of ours.
	failed  error
	entries []recordrows.Entry
	events  []audit.Event
}

// write runs change at its turn, and commits what it has put, unless something was wrong.
func (b *Book) write(ctx context.Context, actor policy.Actor, at recordrows.Entry, change func(*writing) error) (err error) {
	turn := &b.turns[sha256.Sum256([]byte(at.Patient.String()))[0]]
	turn.Lock()
	defer turn.Unlock()
	w := &writing{Book: b, ctx: ctx, actor: actor, inCase: at.Case, now: catalog.Now().Time}
	if w.owner, err = b.registry().Patient(ctx, at.Patient); err != nil {
		return err
	}
	if w.product, err = b.Products.Product(ctx, at.Product); err != nil {
		return err
	}
	if err := change(w); err != nil || w.err() != nil || len(w.entries) == 0 {
		return cmp.Or(w.failed, err, w.err())
	}
	return b.rows().Write(ctx, w.entries, w.events)
}

func (w *writing) fail(err error) { w.failed = cmp.Or(w.failed, err) }
func (w *writing) err() error     { return cmp.Or(w.failed, w.wrong.Err()) }

// writeTo is [Book.write] in the case of an entry, which change gets as it is at its turn.
func (b *Book) writeTo(ctx context.Context, actor policy.Actor, id rings.ID, kind rings.Code, change func(*writing, recordrows.Entry) error) error {
	at, err := b.row(ctx, id, kind)
	if err != nil {
		return err
	}
	return b.write(ctx, actor, at, func(w *writing) error {
		if at, err = b.row(ctx, id, kind); err != nil {
			return err
		}
		return change(w, at)
	})
}

// add puts the first revision of an entry. row has its kind, and any id and plain columns.
func add[Facts any](w *writing, row recordrows.Entry, facts Facts) wire.Entry {
	row.ID, row.Patient, row.Product, row.Case = cmp.Or(row.ID, rings.NewID()), w.owner.ID, w.product.ID, w.inCase
	author := patients.AuthorOf(w.ctx, w.actor)
	// Entries are in the order of their times, so no two of one write have the same.
	row.Account, row.Created.Time = cmp.Or(author.Client, author.Account), w.now.Add(time.Duration(len(w.entries))*time.Microsecond)
	if !w.inCase.IsZero() && row.Kind != recordrows.Case {
		count, err := w.rows().CountInCase(w.ctx, w.inCase)
		if w.fail(err); count >= mostEntries {
			w.fail(ErrFull)
		}
	}
	return put(w, row, wire.Entry{ID: row.ID, Product: row.Product, Case: row.Case, Created: row.Created.Time, CreatedBy: author}, facts)
}

// put puts the revision after head.
func put[Facts any](w *writing, row recordrows.Entry, head wire.Entry, facts Facts) wire.Entry {
	head.Revision, head.Updated, head.Author, head.Patient = head.Revision+1, w.now, patients.AuthorOf(w.ctx, w.actor), rings.ID{}
	plain, err := json.Marshal(revision[Facts]{formatVersion, head, facts})
	w.fail(err)
	row.Revision, row.Updated.Time, row.Content = head.Revision, w.now, sealed.Encrypt(w.owner.Key, plain, sealContext(row.ID, head.Revision))
	w.entries, head.Patient = append(w.entries, row), w.owner.Survivor
	return head
}

// tell adds an event about an entry.
func (w *writing) tell(subtype rings.Code, entry rings.ID) {
	event := w.registry().Site.Event(audit.TypeAction, subtype, w.actor, w.registry().Catalog.Ref(rings.Local, entry))
	event.Patient, event.Payload = w.owner.ID, audit.Payload{Product: w.product.ID, Record: w.inCase}
	w.events = append(w.events, event)
}

// part notes a violation unless the entry that a field names is of one of the kinds, and in this case.
func (w *writing) part(id rings.ID, field string, kinds ...rings.Code) {
	if id.IsZero() {
		return
	}
	row, err := w.rows().Entry(w.ctx, id)
	if !errors.Is(err, catalog.ErrNotFound) {
		w.fail(err)
	}
	w.wrong.Unless(row.Case == w.inCase && slices.Contains(kinds, row.Kind), field, "is not one of this case's")
}

// past gives a time that was left out the present one, and refuses one that has not come.
func (w *writing) past(when *time.Time, field string) {
	// A date alone is midnight, which east of UTC comes early.
	const latestClock = 14 * time.Hour
	if when.IsZero() {
		*when = w.now
	}
	*when = when.UTC()
	w.wrong.Unless(when.Before(w.now.Add(latestClock)) && when.Year() >= 1900, field, "must be in the past, and after 1900")
}

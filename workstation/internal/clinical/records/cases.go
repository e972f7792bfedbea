package records

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// Why a case is not opened, found or added to.
var (
	ErrReferenceTaken = fault.New("reference_taken", "the product has a case with this external_reference already", "use that case, or give this one another reference")
	ErrRetired        = fault.New("product_retired", "the product has been retired, and opens no more cases", "ask an admin to bring it back")
	ErrFull           = fault.New("case_full", "the case has 2,000 parts, which is the most", "open another case, and link its findings to these")
	errConsent        = fault.New("consent_required", "the patient has not granted every consent that the product requires",
		"record the consents that the violations name, and open the case again")
)

// Lacking is the consents for want of which a case was not opened.
type Lacking wire.Violations

func (Lacking) Error() string { return errConsent.Error() }

// Unwrap gives its code and next step.
func (Lacking) Unwrap() error { return errConsent }

func (b *Book) lookup(product rings.ID, reference string) []byte {
	return b.registry().Index.MAC([]byte("case reference"), []byte(product.String()), []byte(cases.Fold().String(norm.NFKC.String(strings.TrimSpace(reference)))))
}

// Open opens a case, if the patient has granted what its product requires.
func (b *Book) Open(ctx context.Context, actor policy.Actor, order wire.CaseOrder) (id rings.ID, err error) {
	id = rings.NewID()
	row := recordrows.Entry{ID: id, Kind: recordrows.Case, Patient: order.Patient, Product: order.Product, Case: id, Lookup: b.lookup(order.Product, order.Reference)}
	err = b.write(ctx, actor, row, func(w *writing) (err error) {
		facts := wire.CaseFacts{Reference: strings.TrimSpace(order.Reference), CaseFields: order.CaseFields}
		w.checkCase(&facts.CaseFields, true)
		switch _, err := b.rows().CaseByLookup(ctx, row.Lookup); {
		case w.owner.Identity.IsNobody():
			return patients.ErrNobody
		case w.product.Retired:
			return ErrRetired
		case !errors.Is(err, catalog.ErrNotFound):
			return cmp.Or[error](err, ErrReferenceTaken)
		}
		facts.Consents, err = w.consents(order.Consents)
		row.Status = facts.Status
		w.tell(EventCaseCreated, add(w, row, facts).ID)
		return err
	})
	if errors.Is(err, recordrows.ErrStale) {
		err = ErrReferenceTaken
	}
	return id, err
}

func (w *writing) checkCase(fields *wire.CaseFields, withContext bool) {
	fields.Status = cmp.Or(fields.Status, wire.CaseOpen)
	w.past(&fields.Opened, "opened_at")
	if string(fields.Context) == "null" {
		fields.Context = nil
	}
	if !withContext {
		return // the schema may have changed since it was written
	}
	err := w.product.CheckContext(fields.Context)
	if wrong, isWrong := errors.AsType[wire.Violations](err); isWrong {
		w.wrong = append(w.wrong, wrong...)
	} else {
		w.fail(err)
	}
}

// consents records the answers that came with a case, once nothing else stands in its way, and returns the grants that it rests on.
func (w *writing) consents(answers []wire.ConsentAnswer) (grants []rings.ID, _ error) {
	book := w.Products.Consent
	types, err := book.Types(w.ctx)
	w.fail(err)
	for i, answer := range answers {
		if _, err := consent.Check(types, answer); err != nil {
			w.wrong.Add(fmt.Sprintf("consents[%d]", i), fault.Describe(err))
		}
	}
	// Once as if the answers were recorded, and once as they then stand: an earlier withdrawal may outweigh one.
	for _, pending := range [][]wire.ConsentAnswer{answers, nil} {
		var lacking Lacking
		grants = nil
		for _, code := range w.product.RequiredConsents {
			word, err := book.Current(w.ctx, w.owner.ID, code)
			if i := slices.IndexFunc(pending, func(a wire.ConsentAnswer) bool { return a.Type == code }); i >= 0 {
				word = policy.Consent{Status: pending[i].Status, Expires: pending[i].Expires}
			}
			if w.fail(err); word.Lack(w.now) != "" {
				lacking = append(lacking, wire.Violation{Location: "consents." + string(code), Rule: "is not granted"})
			}
			grants = append(grants, word.ID)
		}
		if w.err() != nil {
			return nil, w.err()
		}
		if lacking != nil {
			return nil, lacking
		}
		for _, answer := range pending {
			if _, err := book.Record(w.ctx, w.actor, w.owner.ID, answer); err != nil {
				return nil, err
			}
		}
	}
	return grants, nil
}

// ChangeCase applies a patch of [wire.CaseFields]. A case that is opened again is no longer signed out.
func (b *Book) ChangeCase(ctx context.Context, actor policy.Actor, id rings.ID, patch Patch) error {
	return change(ctx, b, actor, id, recordrows.Case, patch.Revision, func(w *writing, row *recordrows.Entry, facts *wire.CaseFacts) (err error) {
		facts.CaseFields, err = Patched(facts.CaseFields, patch)
		if w.checkCase(&facts.CaseFields, patch.Has("clinical_context_json")); facts.Status != wire.CaseCompleted {
			facts.SignOut = nil
		} else if row.Status != wire.CaseCompleted {
			row.Unread = false
		}
		row.Status = facts.Status
		w.tell(EventCaseUpdated, id)
		return err
	})
}

// SignOut completes a case in a clinician's name, unless any part of it has changed since they read it.
func (b *Book) SignOut(ctx context.Context, actor policy.Actor, id rings.ID, changes int) error {
	return b.writeTo(ctx, actor, id, recordrows.Case, func(w *writing, row recordrows.Entry) error {
		if parts, err := b.rows().InCase(ctx, id); err != nil || countChanges(parts) != changes {
			return cmp.Or[error](err, recordrows.ErrStale)
		}
		return revise(w, row, func(w *writing, row *recordrows.Entry, facts *wire.CaseFacts) error {
			facts.Status, facts.SignOut = wire.CaseCompleted, &wire.SignOut{Time: w.now, Author: patients.AuthorOf(ctx, actor)}
			row.Status, row.Unread = facts.Status, false
			w.tell(EventSignedOut, id)
			return nil
		})
	})
}

func countChanges(parts []recordrows.Entry) (changes int) {
	for _, part := range parts {
		changes += part.Revision
	}
	return changes
}

// ByReference returns the case with a reference among those of the products that fits chooses.
func (b *Book) ByReference(ctx context.Context, reference string, fits func(wire.Product) bool) (found recordrows.Entry, _ error) {
	all, err := b.Products.All(ctx)
	if err != nil {
		return found, err
	}
	for _, product := range all {
		if !fits(product) {
			continue
		}
		switch row, err := b.rows().CaseByLookup(ctx, b.lookup(product.ID, reference)); {
		case errors.Is(err, catalog.ErrNotFound):
		case err != nil:
			return found, err
		case !found.ID.IsZero():
			return found, wire.Invalid("product_code", "is needed, since two products have a case with this reference")
		default:
			found = row
		}
	}
	if found.ID.IsZero() {
		return found, wire.Invalid("external_reference", "is that of no case")
	}
	return found, nil
}

// Cases returns a page of cases, each with its patient.
func (b *Book) Cases(ctx context.Context, filter recordrows.Filter) ([]wire.ListedCase, error) {
	rows, err := b.rows().Cases(ctx, filter)
	if err != nil {
		return nil, err
	}
	list := make([]wire.ListedCase, len(rows))
	for i, row := range rows {
		// A key that is lost must not hide the other patients' cases.
		list[i].Entry = wire.Entry{ID: row.ID, Revision: row.Revision, Patient: row.Patient, Product: row.Product, Case: row.ID, Created: row.Created.Time}
		owner, err := b.registry().Patient(ctx, row.Patient)
		if err == nil {
			list[i].CaseSummary, err = summaryOf(owner, row)
		}
		if err == nil && owner.Survivor != owner.ID {
			owner, err = b.registry().Patient(ctx, owner.Survivor)
		}
		if err == nil {
			list[i].PatientRecord = new(owner.Shown())
		} else if !patients.IsUnreadable(err) {
			return nil, err
		}
	}
	return list, nil
}

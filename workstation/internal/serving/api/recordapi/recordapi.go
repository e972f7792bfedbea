// Package recordapi is the routes of the clinical record, of its products and of its vocabularies.
package recordapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/captureapi"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// maxBodyBytes leaves room for a clinical context, or a report's text.
const maxBodyBytes = 128 << 10

// errOtherProduct is what the audit log says. The caller is told that there is no such record.
var errOtherProduct = fault.New("other_product", "it belongs to another product", "")

// Routes is what they need.
type Routes struct {
	*captureapi.Routes
	// underWay holds the files that are being sent.
	underWay sync.Map
}

// Add adds them to the API.
func (s *Routes) Add(operations huma.API) {
	s.addProductRoutes(operations)
	s.addCaseRoutes(operations)
	s.addFindingRoutes(operations)
	s.addMedicationRoutes(operations)
	s.addHistologyRoutes(operations)
	s.addImageRoutes(operations)
}

func (s *Routes) book() *records.Book { return s.Privacy.Records }

// operation describes a route for those who care for patients.
func operation(method, path, id, summary string) huma.Operation {
	described := route.For(method, path, id, summary, route.Custodians)
	described.MaxBodyBytes = maxBodyBytes
	return described
}

func creating(path, id, summary string) huma.Operation {
	described := operation(http.MethodPost, path, id, summary)
	described.DefaultStatus = http.StatusCreated
	return described
}

var kindsByPath = map[string][]rings.Code{
	"cases": {recordrows.Case}, "findings": {recordrows.Finding}, "diagnoses": {recordrows.Diagnosis, recordrows.Histology},
	"histology": {recordrows.Histology}, "medications": {recordrows.Medication}, "images": {recordrows.Image},
}

// Admit refuses a request whose path names an entry that is not the caller's, and audits a read of one that is.
// It runs before every route, so that none can forget to.
func (s *Routes) Admit(ctx context.Context, method, path string, id rings.ID) error {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/v1/"), "/{id}")
	if kindsByPath[first] == nil {
		return nil
	}
	row, err := s.Catalog.Records.Entry(ctx, id)
	if err != nil || !slices.Contains(kindsByPath[first], row.Kind) {
		return cmp.Or[error](err, catalog.ErrNotFound)
	}
	// A lab is in no one's care team, and has to do with its own reports alone.
	if p := route.Principal(ctx); first == "histology" && !p.Has("histology:read") {
		return s.refuseUnless(ctx, row, row.Account == p.Account)
	}
	if err := s.admit(ctx, row, route.OnlyReads(method, path)); err != nil || method != http.MethodGet {
		return err
	}
	return s.see(ctx, row)
}

func (s *Routes) admit(ctx context.Context, row recordrows.Entry, reads bool) error {
	if err := s.refuseUnless(ctx, row, route.Principal(ctx).MayUse(row.Product, reads)); err != nil {
		return err
	}
	return s.Reach(ctx, access.Subject{Patient: row.Patient})
}

func (s *Routes) refuseUnless(ctx context.Context, row recordrows.Entry, allowed bool) error {
	if allowed {
		return nil
	}
	if err := s.Deny(ctx, access.Subject{Patient: row.Patient}, errOtherProduct); !errors.Is(err, errOtherProduct) {
		return err
	}
	return catalog.ErrNotFound
}

// see commits the one event for all that the caller sees of these entries' cases in a session.
func (s *Routes) see(ctx context.Context, rows ...recordrows.Entry) error {
	subjects := make([]access.Subject, len(rows))
	for i, row := range rows {
		subjects[i] = access.Subject{Patient: row.Patient, Study: row.Case}
	}
	return s.Access.Saw(ctx, route.Principal(ctx), "case_read", subjects...)
}

// caseOf audits a look at the case that an entry is in, and returns as much of it as the caller's scopes cover.
func (s *Routes) caseOf(ctx context.Context, entry rings.ID) (wire.Case, error) {
	c, err := s.book().Case(ctx, entry)
	if err != nil {
		return c, err
	}
	p := route.Principal(ctx)
	if !p.Has("histology:read") {
		c.Histology = []wire.Histology{}
	}
	if !p.Has("medications:read") {
		c.Medications = []wire.Medication{}
	}
	return c, s.see(ctx, recordrows.Entry{Patient: c.Patient, Case: c.ID})
}

// A part is one kind of entry, as it is found in its case.
type part[Shown any] struct {
	// scope is needed to read it.
	scope string
	in    func(wire.Case) []Shown
	head  func(*Shown) *wire.Entry
}

// shown returns an entry, unless writing it has failed. A client that may write and not read gets its id and revision alone.
func (p part[Shown]) shown(ctx context.Context, s *Routes, id rings.ID, writing error) (shown Shown, _ error) {
	if writing != nil {
		return shown, writing
	}
	if !route.Principal(ctx).Has(p.scope) {
		row, err := s.Catalog.Records.Entry(ctx, id)
		*p.head(&shown) = wire.Entry{ID: id, Revision: row.Revision, Created: row.Created.Time, Updated: row.Updated.Time}
		return shown, err
	}
	c, err := s.caseOf(ctx, id)
	if err != nil {
		return shown, err
	}
	for _, one := range p.in(c) {
		if p.head(&one).ID == id {
			return one, nil
		}
	}
	return shown, catalog.ErrNotFound
}

// addRead adds the route that reads one.
func (p part[Shown]) addRead(s *Routes, operations huma.API, path, id, summary string) {
	route.Answer(s.Kit, operations, operation(http.MethodGet, path, id, summary), func(ctx context.Context, in *route.Object) (Shown, error) {
		return p.shown(ctx, s, in.ID, nil)
	})
}

// A patching is a request that changes some of an entry's fields. RawBody tells which.
type patching[Body any] struct {
	ID      rings.ID `path:"id"`
	Body    Body
	RawBody []byte
}

func (in *patching[Body]) patch(seen wire.Seen) records.Patch {
	return records.Patch{Revision: seen.Revision, JSON: route.WithoutMark(in.RawBody)}
}

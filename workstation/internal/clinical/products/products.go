// Package products keeps the systems that have their cases here, and the vocabularies that their codes come from.
package products

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// A Product is ready to check what is written for it.
type Product struct {
	wire.Product
	// schema is nil if any context will do. named are the properties that it declares.
	schema *jsonschema.Schema
	named  map[string]bool
}

// A Register is safe for concurrent use.
type Register struct {
	Consent *consent.Book

	// changing makes changes take turns.
	changing sync.Mutex
	mu       sync.Mutex
	// known is nil until the products have been read. It is replaced, and never changed.
	known map[rings.ID]Product
}

func (r *Register) rows() recordrows.Tables { return r.Consent.Patients.Catalog.Records }
func (r *Register) key() rings.Key          { return r.Consent.Patients.Index.Derive("products") }

// Forget has the products read again, as when the catalog has been given decisions that it lacked.
func (r *Register) Forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.known = nil
}

func (r *Register) load(ctx context.Context) (map[rings.ID]Product, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.known != nil {
		return r.known, nil
	}
	rows, err := r.rows().Products(ctx)
	if err != nil {
		return nil, err
	}
	known := map[rings.ID]Product{}
	for _, row := range rows {
		var p Product
		plain, err := sealed.Decrypt(r.key(), row.Settings, row.ID.String())
		if err = cmp.Or(err, json.Unmarshal(plain, &p.Product), p.compile()); err != nil {
			return nil, err
		}
		known[row.ID] = p
	}
	r.known = known
	return known, nil
}

// Product returns one, or [catalog.ErrNotFound].
func (r *Register) Product(ctx context.Context, id rings.ID) (Product, error) {
	known, err := r.load(ctx)
	p, has := known[id]
	if err == nil && !has {
		err = catalog.ErrNotFound
	}
	return p, err
}

// Settings is [Register.Product] for a caller that checks nothing against it.
func (r *Register) Settings(ctx context.Context, id rings.ID) (wire.Product, error) {
	p, err := r.Product(ctx, id)
	return p.Product, err
}

// All returns them by name.
func (r *Register) All(ctx context.Context) ([]wire.Product, error) {
	known, err := r.load(ctx)
	all := []wire.Product{}
	for p := range maps.Values(known) {
		all = append(all, p.Product)
	}
	slices.SortFunc(all, func(a, b wire.Product) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Code, b.Code)) })
	return all, err
}

// Save replaces a product's settings, or without an id adds a product. It holds from the next request.
func (r *Register) Save(ctx context.Context, actor policy.Actor, id rings.ID, change wire.ProductChange) (wire.Product, error) {
	r.changing.Lock()
	defer r.changing.Unlock()
	if id.IsZero() {
		id = rings.NewID()
	} else if old, err := r.Product(ctx, id); err != nil || old.Revision != change.Revision {
		return wire.Product{}, cmp.Or[error](err, recordrows.ErrStale)
	}
	p := Product{Product: wire.Product{ID: id, Revision: change.Revision + 1, ProductSettings: change.ProductSettings}}
	if err := r.check(ctx, &p); err != nil {
		return wire.Product{}, err
	}
	plain, err := json.Marshal(p.Product)
	if err != nil {
		return wire.Product{}, err
	}
	defer r.Forget()
	registry := r.Consent.Patients
	event := registry.Site.Event(audit.TypeAction, "product_saved", actor, registry.Catalog.Ref(rings.Local, id))
	event.Payload.Product = id
	return p.Product, r.rows().SaveProduct(ctx, recordrows.Product{ID: id, Settings: sealed.Encrypt(r.key(), plain, id.String())}, event)
}

// check also gives the mappings their vocabulary's spelling.
func (r *Register) check(ctx context.Context, p *Product) error {
	others, err := r.All(ctx)
	types, typesErr := r.Consent.Types(ctx)
	if err = cmp.Or(err, typesErr, p.compile()); err != nil {
		return err
	}
	var wrong wire.Violations
	wrong.Unless(!slices.ContainsFunc(others, func(other wire.Product) bool { return other.Code == p.Code && other.ID != p.ID }), "code", "is another product's")
	for i, code := range p.RequiredConsents {
		wrong.Unless(slices.ContainsFunc(types, func(t wire.ConsentType) bool { return t.Code == code }),
			fmt.Sprintf("required_consent_type_codes[%d]", i), "is no type of consent")
	}
	for i, name := range p.Images.EXIF {
		wrong.Unless(slices.ContainsFunc(photo.Retainable(), func(known string) bool { return strings.EqualFold(known, name) }),
			fmt.Sprintf("image_processing_policy_json.exif_fields_retained[%d]", i), "is none of "+strings.Join(photo.Retainable(), ", "))
	}
	if p.ActorKeys+p.ActorIssuer+p.ActorAudience != "" {
		address, err := url.Parse(p.ActorKeys)
		wrong.Unless(err == nil && address.Scheme == "https" && address.Host != "" && address.User == nil, "actor_context_jwks_url", "must be an https address")
		wrong.Unless(p.ActorIssuer != "", "actor_context_issuer", "is needed with the other two")
		wrong.Unless(p.ActorAudience != "", "actor_context_audience", "is needed with the other two")
	}
	labels := map[label]bool{}
	for i := range p.Mappings {
		m, field := &p.Mappings[i], fmt.Sprintf("diagnosis_code_mappings[%d].", i)
		source := labelOf(m.SourceSystem, m.SourceCode)
		wrong.Unless(!labels[source], field+"source_code", "is mapped twice")
		labels[source] = true
		target, err := r.Resolve(ctx, wire.Diagnoses, wire.Coding{System: m.TargetSystem, Code: m.TargetCode}, field+"target_code", &wrong)
		if err != nil {
			return err
		}
		m.TargetSystem, m.TargetCode, m.Display = target.System, target.Code, target.Display
	}
	return wrong.Err()
}

package patients

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const mostIdentifiers = 20

// each returns the identity once for each of its ids, its own first.
func (i Identity) each() []Identity {
	all := []Identity{i}
	for _, other := range i.Details.Identifiers {
		i.ID, i.Issuer = phi.New(other.Value), phi.New(other.Scheme)
		all = append(all, i)
	}
	return all
}

func (i Identity) has(id wire.Identifier) bool {
	return slices.ContainsFunc(i.each(), func(own Identity) bool {
		return fold(own.ID.Reveal()) == fold(id.Value) && fold(own.Issuer.Reveal()) == fold(id.Scheme)
	})
}

// fillDetails adds what other says and i does not, and reports whether there was any.
func (i *Identity) fillDetails(other wire.PatientDetails) (filled bool) {
	own := &i.Details
	before := [...]string{string(own.Sex), own.Gender, own.Email, own.Phone}
	own.Sex, own.Gender, own.Email, own.Phone = cmp.Or(own.Sex, other.Sex), cmp.Or(own.Gender, other.Gender), cmp.Or(own.Email, other.Email), cmp.Or(own.Phone, other.Phone)
	for _, id := range other.Identifiers {
		if !i.has(id) && len(own.Identifiers) < mostIdentifiers {
			own.Identifiers, filled = append(slices.Clone(own.Identifiers), id), true
		}
	}
	return filled || before != [...]string{string(own.Sex), own.Gender, own.Email, own.Phone}
}

type authorKey struct{}

// WithAuthor has what is written under ctx keep this picture of its author.
func WithAuthor(ctx context.Context, author wire.Author) context.Context {
	return context.WithValue(ctx, authorKey{}, author)
}

// AuthorOf returns what [WithAuthor] was given, or else no more than the actor says.
func AuthorOf(ctx context.Context, actor policy.Actor) wire.Author {
	if author, _ := ctx.Value(authorKey{}).(wire.Author); author.Account == actor.ID {
		return author
	}
	return wire.Author{Account: actor.ID, Role: string(actor.Kind)}
}

func earlierContext(patient rings.ID) string { return "earlier identity " + patient.String() }

// asEarlier seals what the record says now, for the change that replaces it.
func (p Patient) asEarlier(by wire.Author) (catalog.Earlier, error) {
	plain, err := json.Marshal(wire.EarlierIdentity{Revision: p.Revision, Identity: p.Identity.Shown(), PatientDetails: p.Identity.Details, Replaced: time.Now().UTC(), ReplacedBy: by})
	return catalog.Earlier{Revision: p.Revision, Content: sealed.Encrypt(p.Key, plain, earlierContext(p.ID))}, err
}

// Earlier returns what a record has said before, from the first. The caller audits the read.
func (r *Registry) Earlier(ctx context.Context, p Patient) ([]wire.EarlierIdentity, error) {
	stored, err := r.Catalog.Records.Revisions(ctx, p.ID)
	all := make([]wire.EarlierIdentity, len(stored))
	for i, content := range stored {
		plain, opening := sealed.Decrypt(p.Key, content, earlierContext(p.ID))
		err = cmp.Or(err, opening, json.Unmarshal(plain, &all[i]))
	}
	return all, err
}

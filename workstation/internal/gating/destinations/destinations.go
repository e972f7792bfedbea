// Package destinations is the register of places outside the clinic. The
// settings say where each is, and the catalog under which agreements.
package destinations

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Ring2 is the name of the store in the section [ring2].
const Ring2 rings.Code = "ring2_store"

// ReasonUnknown is why a copy waits for a destination that the settings do not have.
const ReasonUnknown rings.Code = "no_destination"

// Why a destination or an agreement is refused.
var (
	ErrUnknown = fault.New(ReasonUnknown, "the workstation's settings have no destination of that name",
		"add it under [[destinations]], and start the workstation again")
	ErrTerm = fault.New("bad_agreement", "the agreement ends before it starts",
		"correct the dates")
	ErrRegion = fault.New(policy.ReasonBAARegion, "the agreement names another region than the destination's settings do",
		"give the region that 'ringfence destination list' shows")
	errSetting = fault.New("bad_setting", "each entry of destinations needs a name of its own, in lower-case letters, digits and underscores, and a store that is not [ring1]",
		"correct it in the workstation's settings file")
)

// Config is one entry of [[destinations]] in the settings.
type Config struct {
	Name   rings.Code     `toml:"name"`
	Folder string         `toml:"folder" path:"true"`
	S3     s3store.Config `toml:"s3"`
}

// A Place is a destination as the settings give it.
type Place struct {
	policy.Destination
	// Location is what an agreement is tied to, so that pointing the settings elsewhere needs a new one.
	Location string
	Region   string
	SafeLink bool
}

const folderLocation = "folder"

// PlaceOf describes an opened store.
func PlaceOf(destination policy.Destination, cfg objectstore.Config) Place {
	if cfg.Folder != "" {
		return Place{Destination: destination, Location: folderLocation, SafeLink: true}
	}
	endpoint := strings.ToLower(strings.TrimRight(cfg.S3.Endpoint, "/"))
	region := cfg.S3.Region
	if address, err := url.Parse(endpoint); err == nil && region == "" {
		region = s3utils.GetRegionFromURL(*address)
	}
	return Place{Destination: destination, Location: endpoint, Region: region, SafeLink: strings.HasPrefix(endpoint, "https://")}
}

// Open opens the stores of the settings' destinations.
func Open(configs []Config, ring1 objectstore.Config) (places []Place, err error) {
	for i, cfg := range configs {
		where := objectstore.Config{Folder: cfg.Folder, S3: cfg.S3}
		// Objects have the same name everywhere, so removing the local copy would remove the archive's.
		isRing1 := cfg.Folder != "" && ring1.Folder != "" && durable.Inside(cfg.Folder, ring1.Folder) && durable.Inside(ring1.Folder, cfg.Folder) ||
			cfg.Folder == "" && ring1.Folder == "" && PlaceOf(policy.Destination{}, where).Location == PlaceOf(policy.Destination{}, ring1).Location
		if isRing1 || !cfg.Name.Valid() || cfg.Name == Ring2 || slices.ContainsFunc(places, func(p Place) bool { return p.Name == cfg.Name }) {
			return nil, errSetting.With("entry", int64(i+1))
		}
		opened, err := objectstore.Open(where)
		if err != nil {
			return nil, fault.Wrap(err, "open an entry of [[destinations]]")
		}
		places = append(places, PlaceOf(policy.Destination{Name: cfg.Name, Store: opened, Outside: true}, where))
	}
	return places, nil
}

// A Register is safe for concurrent use.
type Register struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Places  []Place
	// Changed is called after an agreement has been added.
	Changed func()
}

// Place returns a destination, or [ErrUnknown].
func (r *Register) Place(name rings.Code) (Place, error) {
	if i := slices.IndexFunc(r.Places, func(p Place) bool { return p.Name == name }); i >= 0 {
		return r.Places[i], nil
	}
	return Place{}, ErrUnknown
}

// Scope is what the destination's agreement has to cover.
func (p Place) Scope() rings.Code {
	if p.Name == Ring2 {
		return policy.ScopeRing2
	}
	return policy.ScopeArchive
}

// Grounds returns all that a gate needs to know of a destination. The caller adds the consent.
func (r *Register) Grounds(ctx context.Context, name rings.Code) (policy.Grounds, error) {
	place, err := r.Place(name)
	if err != nil {
		return policy.Grounds{}, err
	}
	rows, err := r.Catalog.Agreements(ctx)
	return place.grounds(rows), cmp.Or(err, r.Catalog.CheckOpen())
}

func (p Place) grounds(rows []catalog.Agreement) policy.Grounds {
	grounds := policy.Grounds{Region: p.Region, SafeLink: p.SafeLink, OnPremises: p.Location == folderLocation}
	for _, row := range rows {
		if row.Destination != p.Name || row.Location != p.Location {
			continue
		}
		agreement := policy.Agreement{ID: row.ID, Scopes: row.Scopes, Region: row.Region, From: row.Starts.Time, Until: row.Ends.Time}
		if !row.Ended.IsZero() {
			// Not from the time of its ending, which a wrong clock may have put in the future.
			agreement.From, agreement.Until = time.Unix(0, 0), time.Unix(1, 0)
		}
		grounds.Agreements = append(grounds.Agreements, agreement)
	}
	return grounds
}

// List returns each destination with its agreements. explain words what it lacks.
func (r *Register) List(ctx context.Context, explain func(rings.Code) wire.Reason) ([]wire.Destination, error) {
	rows, err := r.Catalog.Agreements(ctx)
	list := make([]wire.Destination, len(r.Places))
	for i, place := range r.Places {
		list[i] = wire.Destination{Name: place.Name, Location: place.Location, Region: place.Region, Scope: place.Scope(), Agreements: []wire.Agreement{}}
		grounds := place.grounds(rows)
		grounds.Consent.Status = policy.ConsentGranted // each patient's own is not the destination's concern
		if _, lack := grounds.Judge(place.Scope(), time.Now()); lack != "" {
			list[i].Lacks = new(explain(lack))
		}
		for _, row := range rows {
			if row.Destination == place.Name {
				list[i].Agreements = append(list[i].Agreements, agreementOf(row))
			}
		}
	}
	return list, err
}

func agreementOf(row catalog.Agreement) wire.Agreement {
	return wire.Agreement{ID: row.ID, Location: row.Location, Ended: row.Ended.Time, AgreementTerms: wire.AgreementTerms{
		Recipient: row.Recipient, Address: row.Address, Region: row.Region, Reference: row.Reference, Scopes: row.Scopes,
		From: row.Starts.Time, Until: row.Ends.Time,
	}}
}

// Add registers an agreement for a destination as the settings give it now.
func (r *Register) Add(ctx context.Context, actor policy.Actor, name rings.Code, terms wire.AgreementTerms) (wire.Agreement, error) {
	place, err := r.Place(name)
	switch {
	case err != nil:
		return wire.Agreement{}, err
	case !terms.Until.After(terms.From):
		return wire.Agreement{}, ErrTerm
	case place.Region != "" && !strings.EqualFold(place.Region, terms.Region):
		return wire.Agreement{}, ErrRegion
	}
	row := catalog.Agreement{
		ID: rings.NewID(), Destination: name, Location: place.Location, Recipient: terms.Recipient, Address: terms.Address,
		Region: terms.Region, Reference: terms.Reference, Scopes: terms.Scopes, Starts: catalog.Time{Time: terms.From}, Ends: catalog.Time{Time: terms.Until},
	}
	event := r.Site.Event(audit.TypeAction, "agreement_added", actor, rings.Ref{})
	event.Destination, event.Payload = name, audit.Payload{Agreement: row.ID, Expires: terms.Until.UTC()}
	if err := r.Catalog.AddAgreement(ctx, row, event); err != nil {
		return wire.Agreement{}, err
	}
	r.Changed()
	return agreementOf(row), nil
}

// End ends an agreement before its term. Moves that rest on it stop at once.
func (r *Register) End(ctx context.Context, actor policy.Actor, id rings.ID) error {
	event := r.Site.Event(audit.TypeRevoke, "agreement_ended", actor, rings.Ref{})
	event.Payload.Agreement = id
	return r.Catalog.EndAgreement(ctx, id, event)
}

// Decision returns the event for what a gate decided of a patient's data, with the grounds that it rested on.
func Decision(site audit.Source, patient rings.ID, decision policy.Decision) audit.Event {
	event := site.Decision(decision)
	event.Patient, event.Payload.Agreement, event.Payload.Consent = patient, decision.Agreement, decision.Consent
	return event
}

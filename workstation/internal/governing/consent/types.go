// Package consent keeps what each patient has agreed to: the tenant's types, the
// texts that patients were shown, their answers, and who may answer for them.
package consent

import (
	"context"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
)

// The types that every tenant has. Gates read all but the first.
const (
	Care         rings.Code = "care"
	CloudStorage rings.Code = "cloud_storage"
	Research     rings.Code = "research"
	AITraining   rings.Code = "ai_training"
)

// IsToldToRing2 reports whether the cloud has to hear of an answer of this type.
func IsToldToRing2(code rings.Code) bool { return code == Research || code == AITraining }

var builtIn = []consentrows.Type{
	{Code: Care, Name: "Care"}, {Code: CloudStorage, Name: "Cloud storage"}, {Code: Research, Name: "Research"}, {Code: AITraining, Name: "AI training"},
}

// Why a type or a text is refused.
var (
	ErrType    = fault.New("unknown_consent_type", "there is no such type of consent", "name one type, from 'ringfence consent types'")
	ErrBundled = fault.New("consent_bundled", "another type of consent has this very text", "write a text for each type, so that each can be refused alone")
)

// A Book is safe for concurrent use.
type Book struct {
	Patients *patients.Registry
	// Changed is called after a patient's consent may have changed.
	Changed func()
}

func (b *Book) catalog() *catalog.Catalog { return b.Patients.Catalog }

// Types returns the tenant's types, each with its texts.
func (b *Book) Types(ctx context.Context) ([]wire.ConsentType, error) {
	saved, err := b.catalog().Consents.Types(ctx)
	if err != nil {
		return nil, err
	}
	texts, err := b.catalog().Consents.Texts(ctx)
	if err != nil {
		return nil, err
	}
	rows := slices.Clone(builtIn)
	for _, row := range saved {
		if i := slices.IndexFunc(rows, func(t consentrows.Type) bool { return t.Code == row.Code }); i >= 0 {
			rows[i] = row
		} else {
			rows = append(rows, row)
		}
	}
	types := make([]wire.ConsentType, len(rows))
	for i, row := range rows {
		types[i] = wire.ConsentType{
			Code: row.Code, Texts: []wire.ConsentText{},
			ConsentTypeSettings: wire.ConsentTypeSettings{Name: row.Name, LegalBasis: row.LegalBasis, Retired: row.Retired},
		}
		for _, text := range texts {
			if text.Type == row.Code {
				types[i].Texts = append(types[i].Texts, wire.ConsentText{
					Version: text.Version, Published: text.Published.Time, ConsentWording: wire.ConsentWording{Locale: text.Locale, Body: text.Body},
				})
			}
		}
	}
	return types, nil
}

func typeIn(types []wire.ConsentType, code rings.Code) (wire.ConsentType, error) {
	if i := slices.IndexFunc(types, func(t wire.ConsentType) bool { return t.Code == code }); i >= 0 {
		return types[i], nil
	}
	return wire.ConsentType{}, ErrType
}

func (b *Book) settingEvent(subtype rings.Code, actor policy.Actor, code rings.Code) audit.Event {
	event := b.Patients.Site.Event(audit.TypeAction, subtype, actor, rings.Ref{})
	event.Payload.Purpose = code
	return event
}

// SaveType adds a type or changes it.
func (b *Book) SaveType(ctx context.Context, actor policy.Actor, code rings.Code, t wire.ConsentTypeSettings) error {
	if !code.Valid() {
		return ErrType
	}
	return b.catalog().Consents.SaveType(ctx, consentrows.Type{Code: code, Name: t.Name, LegalBasis: t.LegalBasis, Retired: t.Retired},
		b.settingEvent("consent_type_saved", actor, code))
}

// Publish makes wording the next version of a type's text, unless it is the latest already.
func (b *Book) Publish(ctx context.Context, actor policy.Actor, code rings.Code, wording wire.ConsentWording) (wire.ConsentText, error) {
	types, err := b.Types(ctx)
	if err != nil {
		return wire.ConsentText{}, err
	}
	if _, err := typeIn(types, code); err != nil {
		return wire.ConsentText{}, err
	}
	for _, t := range types {
		for i, text := range t.Texts {
			switch {
			case t.Code != code && slices.EqualFunc(strings.Fields(text.Body), strings.Fields(wording.Body), strings.EqualFold):
				return wire.ConsentText{}, ErrBundled
			case t.Code == code && i == len(t.Texts)-1 && text.ConsentWording == wording:
				return text, nil
			}
		}
	}
	now := catalog.Now()
	version, err := b.catalog().Consents.AddText(ctx, consentrows.Text{Type: code, Locale: wording.Locale, Body: wording.Body, Published: now},
		b.settingEvent("consent_text_published", actor, code))
	return wire.ConsentText{Version: version, Published: now.Time, ConsentWording: wording}, err
}

package wire

import (
	"encoding/json"

	"github.com/ringfence/ringfence/rings"
)

// The scopes that are no route's own.
const (
	ScopeCrossProduct = "cross_product_read"
	ScopeMergeReview  = "patient_merge_review"
)

// ProductScopes are all that a product's client may have.
var ProductScopes = []string{
	"patients:read", "patients:write", "consents:read", "consents:write", "cases:read", "cases:write", "images:read", "images:write",
	"histology:read", "histology:write", "medications:read", "medications:write", "vocabularies:read", "events:read", ScopeCrossProduct, ScopeMergeReview,
}

// A Derivative is a smaller copy of each photo.
type Derivative struct {
	Name rings.Code `json:"name" pattern:"^[a-z][a-z0-9_]{0,47}$"`
	Side int        `json:"longest_side_px" minimum:"16" maximum:"8192"`
}

// An ImagePolicy says which photos a product takes, and what it gets back.
type ImagePolicy struct {
	MaxBytes    int64        `json:"max_size_bytes,omitempty" minimum:"1" maximum:"134217728" doc:"32 MiB, if absent."`
	Types       []string     `json:"mime_types,omitempty" enum:"image/jpeg,image/png,image/heic" doc:"All three, if absent."`
	NeedsScan   bool         `json:"virus_scan,omitempty" doc:"Refuse photos and reports' files unless the workstation has a virus scanner."`
	EXIF        []string     `json:"exif_fields_retained,omitempty" maxItems:"32" doc:"The fields that an image's description gives."`
	Derivatives []Derivative `json:"derivatives,omitempty" maxItems:"8" doc:"Beside thumbnail and web."`
}

// A Mapping gives the code that a model's or a lab's own label stands for.
type Mapping struct {
	SourceSystem string `json:"source_system" pattern:"\\S" maxLength:"200"`
	SourceCode   string `json:"source_code" pattern:"\\S" maxLength:"100"`
	TargetSystem string `json:"target_system" pattern:"\\S" maxLength:"200"`
	TargetCode   string `json:"target_code" pattern:"\\S" maxLength:"100"`
	Display      string `json:"target_display,omitempty" maxLength:"500" doc:"It is taken from the vocabulary."`
}

// ProductSettings are what an admin says of a product.
type ProductSettings struct {
	Code             rings.Code      `json:"code" pattern:"^[a-z][a-z0-9_]{0,47}$"`
	Name             string          `json:"display_name" pattern:"\\S" maxLength:"100"`
	RequiredConsents []rings.Code    `json:"required_consent_type_codes,omitempty" maxItems:"16"`
	ContextSchema    json.RawMessage `json:"clinical_context_schema,omitempty" doc:"A JSON Schema of at most 64 KiB, which refers to nothing outside itself."`
	Images           ImagePolicy     `json:"image_processing_policy_json,omitzero" required:"false"`
	Mappings         []Mapping       `json:"diagnosis_code_mappings,omitempty" maxItems:"2000"`
	ActorKeys        string          `json:"actor_context_jwks_url,omitempty" maxLength:"2000" doc:"With the issuer and the audience, it makes each of the product's clients but a lab's send X-Actor-Context."`
	ActorIssuer      string          `json:"actor_context_issuer,omitempty" maxLength:"255"`
	ActorAudience    string          `json:"actor_context_audience,omitempty" maxLength:"255"`
	Retired          bool            `json:"retired,omitempty" doc:"It can open no more cases."`
}

// A Product is a system that keeps its cases here.
type Product struct {
	ID       rings.ID `json:"id"`
	Revision int      `json:"revision"`
	ProductSettings
}

// A ProductChange replaces a product's settings.
type ProductChange struct {
	Seen
	ProductSettings
}

// The vocabularies.
const (
	BodySites   rings.Code = "body_site"
	Diagnoses   rings.Code = "diagnosis"
	Medications rings.Code = "medication"
)

// A VocabularyTerm is one row of a vocabulary.
type VocabularyTerm struct {
	System     string `json:"system"`
	Code       string `json:"code"`
	Display    string `json:"display"`
	Ingredient string `json:"ingredient,omitempty"`
	Form       string `json:"form,omitempty"`
	Strength   string `json:"strength,omitempty"`
}

// A Vocabulary counts the terms of one kind from one system.
type Vocabulary struct {
	Kind     rings.Code `json:"kind" enum:"body_site,diagnosis,medication"`
	System   string     `json:"system"`
	Terms    int        `json:"terms"`
	Standard bool       `json:"standard" doc:"Its codes may go to Ring 2."`
}

// A TermQuery finds terms by their code, or by parts of their words.
type TermQuery struct {
	Text string `json:"text,omitempty" maxLength:"200"`
}

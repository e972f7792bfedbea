package recordapi

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

var (
	finding   = part[wire.Finding]{"cases:read", func(c wire.Case) []wire.Finding { return c.Findings }, func(f *wire.Finding) *wire.Entry { return &f.Entry }}
	diagnosis = part[wire.Diagnosis]{
		"cases:read", ofFindings(func(f wire.Finding) []wire.Diagnosis { return f.Diagnoses }), func(d *wire.Diagnosis) *wire.Entry { return &d.Entry },
	}
	attachment = part[wire.Attachment]{
		"cases:read", ofFindings(func(f wire.Finding) []wire.Attachment { return f.Images }), func(a *wire.Attachment) *wire.Entry { return &a.Entry },
	}
)

func ofFindings[Shown any](of func(wire.Finding) []Shown) func(wire.Case) []Shown {
	return func(c wire.Case) (all []Shown) {
		for _, f := range c.Findings {
			all = append(all, of(f)...)
		}
		return all
	}
}

type findingChange struct {
	wire.Seen
	wire.FindingFields
}

type findingRevision struct {
	wire.Entry
	wire.FindingFields
}

type retraction struct {
	wire.Seen
	InError bool `json:"entered_in_error"`
}

type attaching struct {
	Revision int `json:"revision,omitempty" minimum:"0" doc:"To replace the box of an image that is attached: the revision that was read."`
	wire.BoundingBox
}

// An ImageOfFinding is a request that names both.
type ImageOfFinding struct {
	ID    rings.ID `path:"id"`
	Image rings.ID `path:"image_id" doc:"An image's id. Staff may give a capture's."`
}

type attachRequest struct {
	ImageOfFinding
	Body *attaching
}

func (s *Routes) addFindingRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, creating("/v1/cases/{id}/findings", "add-finding", "Add a lesion, a rash or another finding to a case"),
		func(ctx context.Context, in *route.PostedTo[wire.FindingFields]) (wire.Finding, error) {
			id, err := rings.ID{}, s.admitParent(ctx, in.Body.Parent)
			if err == nil {
				id, err = s.book().AddFinding(ctx, route.Actor(ctx), in.ID, in.Body)
			}
			return finding.shown(ctx, s, id, err)
		})
	finding.addRead(s, operations, "/v1/findings/{id}", "get-finding", "Get a finding, with its images and diagnoses")
	route.Answer(s.Kit, operations, operation(http.MethodPatch, "/v1/findings/{id}", "change-finding", "Correct a finding; its earlier revisions are kept"),
		func(ctx context.Context, in *patching[findingChange]) (wire.Finding, error) {
			err := s.admitParent(ctx, in.Body.Parent)
			if err == nil {
				err = s.book().ChangeFinding(ctx, route.Actor(ctx), in.ID, in.patch(in.Body.Seen))
			}
			return finding.shown(ctx, s, in.ID, err)
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/findings/{id}/history", "list-finding-revisions", "List every revision of a finding"),
		func(ctx context.Context, in *route.Object) ([]findingRevision, error) {
			return records.History(ctx, s.book(), in.ID, recordrows.Finding, func(head wire.Entry, fields wire.FindingFields) findingRevision { return findingRevision{head, fields} })
		})
	route.Answer(s.Kit, operations, operation(http.MethodPost, "/v1/findings/{id}/lineage", "link-finding", "Say which of the patient's earlier findings this one follows"),
		func(ctx context.Context, in *route.PostedTo[wire.LineageOrder]) (wire.Finding, error) {
			err := s.admitParent(ctx, in.Body.Parent)
			if err == nil {
				err = s.book().Link(ctx, route.Actor(ctx), in.ID, in.Body.Parent)
			}
			return finding.shown(ctx, s, in.ID, err)
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/findings/{id}/lineage", "get-lineage", "List the findings that are one lesion with this one, the oldest first"), s.lineage)
	route.Answer(s.Kit, operations, creating("/v1/findings/{id}/images/{image_id}", "attach-image", "Attach one of the patient's images to a finding, with a box"), s.attach)
	route.Perform(s.Kit, operations, operation(http.MethodDelete, "/v1/findings/{id}/images/{image_id}", "detach-image", "Take an image from a finding; the image stays"),
		func(ctx context.Context, in *ImageOfFinding) error {
			return s.book().Detach(ctx, route.Actor(ctx), in.ID, in.Image)
		})

	route.Answer(s.Kit, operations, creating("/v1/findings/{id}/diagnoses", "add-diagnosis", "Add a model's, a clinician's or a pathologist's diagnosis to a finding"),
		func(ctx context.Context, in *route.PostedTo[wire.DiagnosisFields]) (wire.Diagnosis, error) {
			id, err := s.book().AddDiagnosis(ctx, route.Actor(ctx), in.ID, in.Body)
			return diagnosis.shown(ctx, s, id, err)
		})
	diagnosis.addRead(s, operations, "/v1/diagnoses/{id}", "get-diagnosis", "Get a diagnosis")
	route.Answer(s.Kit, operations, operation(http.MethodPatch, "/v1/diagnoses/{id}", "retract-diagnosis", "Say that a diagnosis was entered in error; a report's is changed in the report"),
		func(ctx context.Context, in *route.PostedTo[retraction]) (wire.Diagnosis, error) {
			return diagnosis.shown(ctx, s, in.ID, s.book().Retract(ctx, route.Actor(ctx), in.ID, in.Body.Revision, in.Body.InError))
		})
}

// admitParent does not tell a finding that the caller may not read from none.
func (s *Routes) admitParent(ctx context.Context, parent rings.ID) error {
	row, err := s.Catalog.Records.Entry(ctx, parent)
	if err == nil && !route.Principal(ctx).MayUse(row.Product, true) {
		return records.ErrParent
	}
	if errors.Is(err, catalog.ErrNotFound) {
		return nil
	}
	return err
}

func (s *Routes) lineage(ctx context.Context, in *route.Object) ([]wire.Finding, error) {
	row, err := s.Catalog.Records.Entry(ctx, in.ID)
	if err != nil {
		return nil, err
	}
	family, err := s.Library.Patients.Family(ctx, row.Patient)
	if err != nil {
		return nil, err
	}
	cases, err := s.book().CasesOf(ctx, family)
	if err != nil {
		return nil, err
	}
	line := slices.DeleteFunc(records.Line(cases, in.ID), func(f wire.Finding) bool { return !route.Principal(ctx).MayUse(f.Product, true) })
	seen := make([]recordrows.Entry, len(line))
	for i, f := range line {
		seen[i] = recordrows.Entry{Patient: f.Patient, Case: f.Case}
	}
	return line, s.see(ctx, seen...)
}

// attach lets a product's client attach only the images that it may read.
func (s *Routes) attach(ctx context.Context, in *attachRequest) (wire.Attachment, error) {
	if p := route.Principal(ctx); !p.Product.IsZero() {
		if row, err := s.Catalog.Records.Entry(ctx, in.Image); errors.Is(err, catalog.ErrNotFound) || err == nil && !p.MayUse(row.Product, true) {
			return wire.Attachment{}, records.ErrOtherImage
		} else if err != nil {
			return wire.Attachment{}, err
		}
	}
	if in.Body == nil {
		in.Body = new(attaching)
	}
	id, err := s.book().Attach(ctx, route.Actor(ctx), in.ID, in.Image, in.Body.BoundingBox, in.Body.Revision)
	return attachment.shown(ctx, s, id, err)
}

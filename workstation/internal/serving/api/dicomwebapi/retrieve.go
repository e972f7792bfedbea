package dicomwebapi

import (
	"cmp"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// ErrTwoPatients reports a study UID that names no one study.
var ErrTwoPatients = fault.New("uid_conflict", "captures of more than one patient have that study UID", "merge the patients if they are one, or use /v1/studies")

// A target is one instance that a path names.
type target struct {
	wire.StudyInstance
	series string
}

// targets audits the look at a study, and returns the instances that the path names.
// A study that the caller may not see is not told from none.
func (q *webRequest) targets() (targets []target, err error) {
	var patient rings.ID
	for item, err := range q.studies(q.r.PathValue("study")) {
		if err != nil {
			return nil, err
		}
		all, err := q.instancesIn(q.ctx, item.ID)
		before, series, instance := len(targets), q.r.PathValue("series"), q.r.PathValue("instance")
		for _, t := range all {
			if cmp.Or(series, t.series) == t.series && cmp.Or(instance, t.UID) == t.UID {
				targets = append(targets, t)
			}
		}
		if len(targets) > before {
			if patient = cmp.Or(patient, item.Patient.ID); patient != item.Patient.ID {
				return nil, ErrTwoPatients
			}
			err = q.SeeStudy(q.ctx, item.ID)
		}
		if err != nil {
			return nil, err
		}
	}
	if len(targets) == 0 {
		return nil, q.Deny(q.ctx, access.Subject{}, catalog.ErrNotFound)
	}
	// A path that names one instance means the latest capture with that UID.
	if q.r.PathValue("instance") != "" {
		return []target{slices.MaxFunc(targets, func(a, b target) int { return a.Taken.Compare(b.Taken) })}, nil
	}
	return targets, nil
}

// with opens a target, for as long as the caller is admitted.
func (q *webRequest) with(t target, use func(*io.SectionReader) error) error {
	capture, err := q.Catalog.Capture(q.ctx, t.ID)
	if err != nil {
		return err
	}
	subject := route.SubjectOfCapture(capture)
	if !q.IsAdmitted(q.ctx, subject) {
		return access.ErrUnknown
	}
	content, err := q.Library.Open(q.ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	return use(io.NewSectionReader(q.WhileAdmitted(q.ctx, subject, content), 0, content.Size()))
}

func (q *webRequest) withHeader(t target, use func(*dicom.File) error) error {
	return q.with(t, func(content *io.SectionReader) error {
		file, err := dicom.Read(content, content.Size())
		if err != nil {
			return err
		}
		return use(file)
	})
}

func (q *webRequest) accept() dicomweb.Accept {
	return dicomweb.ParseAccept(strings.Join(q.r.Header.Values("Accept"), ","))
}

// downloads is [webRequest.targets], for what a browser is not given.
func (q *webRequest) downloads() ([]target, error) {
	if err := q.MayDownload(q.ctx); err != nil {
		return nil, err
	}
	return q.targets()
}

// viewed is [webRequest.downloads], for what a viewer that we serve cannot do without.
func (q *webRequest) viewed() ([]target, error) {
	if q.ServesViewer {
		return q.targets()
	}
	return q.downloads()
}

func (q *webRequest) retrieve() error {
	targets, err := q.downloads()
	// All are settled before the first is sent, while the answer can still be a refusal.
	accept, syntaxes := q.accept(), make([]dicom.Syntax, len(targets))
	for i := 0; i < len(targets) && err == nil; i++ {
		syntaxes[i], err = accept.SyntaxFor(dicom.Syntax(targets[i].Syntax), func() error {
			return q.withHeader(targets[i], func(file *dicom.File) error { return dicomweb.TryDecoding(q.ctx, file) })
		})
	}
	for i := 0; i < len(targets) && err == nil; i++ {
		err = q.with(targets[i], func(content *io.SectionReader) error {
			return q.parts.Instance(q.ctx, content, dicom.Syntax(targets[i].Syntax), syntaxes[i])
		})
	}
	return err
}

func (q *webRequest) metadata() error {
	targets, err := q.targets()
	objects := make([]dicomweb.Object, len(targets))
	for i := 0; i < len(targets) && err == nil; i++ {
		err = q.withHeader(targets[i], func(file *dicom.File) (err error) {
			objects[i], err = dicomweb.Encode(file.Data, dicomweb.InstanceURL(q.root, q.r.PathValue("study"), targets[i].series, targets[i].UID)+"/bulk/")
			return err
		})
	}
	if err != nil {
		return err
	}
	return q.sendJSON(http.StatusOK, objects)
}

func (q *webRequest) frames() error {
	targets, err := q.viewed()
	if err != nil {
		return err
	}
	return q.withHeader(targets[0], func(file *dicom.File) error { return q.parts.Frames(q.ctx, file, q.r.PathValue("frames"), q.accept()) })
}

func (q *webRequest) bulk() error {
	targets, err := q.viewed()
	if err != nil {
		return err
	}
	return q.withHeader(targets[0], func(file *dicom.File) error {
		switch element := dicomweb.Find(file.Data, q.r.PathValue("element")); {
		case element == nil || element.Encapsulated != nil && element != file.Data.PixelElement():
			return catalog.ErrNotFound
		case element.Encapsulated != nil:
			return q.parts.Frames(q.ctx, file, "", q.accept())
		default:
			return q.parts.Bulk(element.Data())
		}
	})
}

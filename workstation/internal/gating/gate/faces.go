package gate

import (
	"bytes"
	"context"
	"errors"
	"image"
	"image/png"
	"runtime"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// defaces reports whether a series with this risk has its face removed.
func (j *judging) defaces(risk rings.Code) bool {
	return risk == faces.HeadVolume && (j.series.Deface || j.Rules.cfg.Faces == "deface")
}

// rejectLate extends a reviewer's no to the captures that have arrived since.
func (j *judging) rejectLate(ctx context.Context) error {
	var late []rings.ID
	for i, m := range j.judged {
		if j.series.Rejected && isNew(m) && !m.Image.FaceApproved {
			late, j.judged[i].Image.Rejected = append(late, m.ID), true
		}
	}
	return j.Catalog.RejectImages(ctx, late)
}

// survey passes use a fine volume of the members, and its cut, which may be nil. The caller has audited the reading.
func (j *judging) survey(ctx context.Context, use func(*faces.Volume, *faces.Cut)) error {
	if err := j.Rules.surveying.Acquire(ctx, 1); err != nil {
		return err
	}
	defer j.Rules.surveying.Release(1)
	files := faces.Files{Workers: runtime.GOMAXPROCS(0), Open: func(ctx context.Context, index int, use func(*parsed.Capture) error) error {
		err := fault.Catch(func() error { return j.withCapture(ctx, j.patient, j.judged[index].Capture, use) })
		if ring1.IsLost(err) || errors.Is(err, fault.ErrPanic) {
			return nil // the pass itself stops that capture
		}
		return err
	}}
	indices := make([]int, len(j.judged))
	for i := range indices {
		indices[i] = i
	}
	err := task.InOrder(ctx, indices, files.Workers, func(ctx context.Context, index int) (planes []faces.Plane, err error) {
		err = files.Open(ctx, index, func(shown *parsed.Capture) error {
			planes = faces.PlanesOf(shown.Data())
			return nil
		})
		return planes, err
	}, func(_ int, planes []faces.Plane) error {
		files.Planes = append(files.Planes, planes)
		return nil
	})
	if err != nil {
		return err
	}
	volume, err := files.Fine(ctx)
	if err == nil {
		use(volume, volume.Cut())
	}
	return err
}

// heldForFace returns the members that wait for a decision about the face of their series.
func heldForFace(members []catalog.Member) []rings.ID {
	return idsOf(slices.DeleteFunc(slices.Clone(members), func(m catalog.Member) bool {
		return isPending(m) || !faces.IsReason(m.Image.Held) || m.Image.Held == faces.Photo
	}))
}

// PreviewFace draws a capture's series as it is, and as the gate would deface it. It is Ring 1 data, whose reading the caller has audited.
func (k *Keeper) PreviewFace(ctx context.Context, capture catalog.Capture) (preview wire.FacePreview, err error) {
	j := &judging{Keeper: k, carried: map[rings.ID]bool{}}
	if j.series, err = k.Catalog.Series(ctx, capture.Series); err != nil {
		return preview, err
	}
	if j.judged, err = k.Catalog.Members(ctx, capture.Series); err != nil {
		return preview, err
	}
	if j.patient, err = k.Patients.Patient(ctx, j.series.Patient); err != nil {
		return preview, err
	}
	preview.Held = len(heldForFace(j.judged))
	j.choose()
	err = j.survey(ctx, func(volume *faces.Volume, cut *faces.Cut) {
		if j.series.Face != faces.HeadVolume {
			cut = nil
		}
		before, after := volume.Draw(cut)
		if preview.Before, preview.After = pngOf(before), pngOf(after); after == nil {
			preview.Unsure = new(Explain(faces.Unsure))
		}
	})
	return preview, err
}

func pngOf(picture *image.Gray) []byte {
	var file bytes.Buffer
	if picture == nil || png.Encode(&file, picture) != nil {
		return nil
	}
	return file.Bytes()
}

var faceSubtypes = map[rings.Code]rings.Code{wire.FaceDeface: "review_deface", wire.FaceRelease: "review_release", wire.FaceReject: "review_reject"}

// DecideFace stores a reviewer's one decision for all of a capture's series that is held for its face.
func (k *Keeper) DecideFace(ctx context.Context, actor policy.Actor, capture catalog.Capture, word wire.FaceDecision) error {
	// A pass that is under way has read the series without it.
	unlock, err := k.Editions.Lock(ctx, capture.Series)
	if err != nil {
		return err
	}
	defer unlock()
	members, err := k.Catalog.Members(ctx, capture.Series)
	held := heldForFace(members)
	switch {
	case err != nil:
		return err
	case len(held) == 0:
		return catalog.ErrNotHeld
	case len(held) != word.Held:
		return catalog.ErrSeriesChanged
	}
	event := k.Site.Event(audit.TypeAction, faceSubtypes[word.Decision], actor, k.Catalog.Ref(rings.Local, held[0]))
	event.Patient = capture.Patient
	return k.Catalog.DecideFace(ctx, capture.Series, held, word.Decision, audit.Cover(held, event)...)
}

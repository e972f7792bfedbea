package dicomwebapi

import (
	"bytes"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/display"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/serving/dicomweb"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// rendered answers with one picture, or with a part for each if there are several and the client takes that.
func (q *webRequest) rendered() error {
	isThumbnail := path.Base(q.r.URL.Path) == "thumbnail"
	how, err := dicomweb.ParseRendering(q.r.URL.Query(), strings.Join(q.r.Header.Values("Accept"), ","), isThumbnail)
	if err != nil {
		return err
	}
	targets, err := q.targets()
	if err != nil {
		return err
	}
	if targets = slices.DeleteFunc(targets, func(t target) bool { return t.Frames == 0 }); len(targets) == 0 {
		return route.ProblemOf(http.StatusNotFound, dicom.ErrNoPixels)
	}
	for _, t := range targets {
		err := q.with(t, func(content *io.SectionReader) error {
			return studies.WithFrames(q.ctx, content, content.Size(), func(frames *display.Frames) error {
				return q.render(frames, how, len(targets) > 1, isThumbnail)
			})
		})
		if pixels.IsUndecodable(err) {
			return route.ProblemOf(http.StatusConflict, err)
		}
		if err != nil || !how.Many {
			return err
		}
	}
	return nil
}

func (q *webRequest) render(frames *display.Frames, how dicomweb.Rendering, amongOthers, isThumbnail bool) error {
	wanted, err := dicomweb.ParseFrames(q.r.PathValue("frames"), frames.Count())
	if err != nil {
		return err
	}
	warn := func(text string) { q.w.Header().Add("Warning", `299 ringfence "`+text+`"`) }
	isSeveral := amongOthers || len(wanted) > 1
	if isSeveral && !how.Many {
		if wanted = wanted[:1]; !isThumbnail {
			warn("Only the first picture is sent. Accept multipart/related to have all.")
		}
	}
	for _, index := range wanted {
		frame, err := frames.Read(q.ctx, index)
		if err != nil {
			return err
		}
		picture, err := how.Draw(frame)
		if err != nil {
			return err
		}
		var file bytes.Buffer
		if err := how.Encode(&file, picture); err != nil {
			return err
		}
		if frame.NotApplied != nil && !q.parts.Started() {
			warn("Not applied: " + strings.Join(frame.NotApplied, "; "))
		}
		if !isSeveral || !how.Many {
			q.w.Header().Set("Content-Type", how.Type)
			_, _ = file.WriteTo(q.w) // a client that has gone needs no answer
			return nil
		}
		part, err := q.parts.Next(how.Type, "")
		if err == nil {
			_, err = file.WriteTo(part)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

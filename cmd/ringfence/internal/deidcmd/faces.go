package deidcmd

import (
	"context"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
)

// judgeFace searches a series' voxels for a face, and if asked to returns the cut that removes it.
func (s *series) judgeFace(ctx context.Context, asked settings) (cut *faces.Cut, _ error) {
	// A series of one file is left to [deid.Scrub], which sees all of it.
	if s.face == "" && (asked.deface || len(s.jobs) > 1 && asked.Pixels != deid.PixelsKeep && !asked.Reviewed) {
		volume, err := s.files().Coarse(ctx)
		if err != nil {
			return nil, err
		}
		s.face = volume.Risk()
	}
	if !asked.deface || s.face == "" {
		return cut, nil
	}
	volume, err := s.files().Fine(ctx)
	if err != nil {
		return nil, err
	}
	s.face = faces.Unsure // for each file that no cut is applied to
	return volume.Cut(), nil
}

func (s *series) files() faces.Files {
	files := faces.Files{Planes: make([][]faces.Plane, len(s.jobs)), Workers: workers()}
	for i, j := range s.jobs {
		files.Planes[i] = j.planes
	}
	// What cannot be read is met again, and reported, when it is de-identified.
	files.Open = func(ctx context.Context, index int, use func(*parsed.Capture) error) error {
		_ = fault.Catch(func() error {
			return s.jobs[index].input.Peek(func(source io.ReaderAt, size int64) error {
				capture, err := parsed.Read(source, size)
				if err != nil {
					return err
				}
				return use(capture)
			})
		})
		return ctx.Err()
	}
	return files
}

// defaced returns the source with the cut applied, if there is one and it can be.
func defaced(source io.ReaderAt, size int64, cut *faces.Cut) (io.ReaderAt, error) {
	if cut == nil {
		return source, nil
	}
	capture, err := parsed.Read(source, size)
	if err == nil {
		cut.Apply(capture)
	}
	return capture, err
}

package deidcmd

import (
	"context"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
)

// searchForFace judges a series by its voxels. A series of one file is left to [deid.Scrub], which sees all of it.
func (s *series) searchForFace(ctx context.Context) error {
	if s.face != "" || len(s.jobs) == 1 {
		return nil
	}
	volume, err := s.volume(ctx)
	s.face = volume.Risk()
	return err
}

func (s *series) volume(ctx context.Context) (*faces.Volume, error) {
	var all []faces.Plane
	for i, j := range s.jobs {
		for _, p := range j.planes {
			p.Instance = i
			all = append(all, p)
		}
	}
	var byFile [][]faces.Plane
	for _, p := range faces.Needed(all) {
		if last := len(byFile) - 1; last >= 0 && byFile[last][0].Instance == p.Instance {
			byFile[last] = append(byFile[last], p)
		} else {
			byFile = append(byFile, []faces.Plane{p})
		}
	}
	volume := new(faces.Volume)
	const together = 8
	return volume, task.InOrder(ctx, slices.Collect(slices.Chunk(byFile, together)), workers(), func(ctx context.Context, some [][]faces.Plane) (sections []faces.Section, _ error) {
		for _, planes := range some {
			sections = append(sections, s.jobs[planes[0].Instance].sample(ctx, planes)...)
		}
		return sections, ctx.Err()
	}, func(_ [][]faces.Plane, sections []faces.Section) error {
		volume.Add(sections...)
		return nil
	})
}

// sample leaves a gap for what cannot be read. That is met again, and reported, when it is de-identified.
func (j *job) sample(ctx context.Context, planes []faces.Plane) (sections []faces.Section) {
	err := fault.Catch(func() error {
		return j.input.Peek(func(source io.ReaderAt, size int64) error {
			capture, err := parsed.Read(source, size)
			if err == nil {
				sections, err = faces.Sample(ctx, capture, planes)
			}
			return err
		})
	})
	if err != nil {
		return faces.Unread(planes)
	}
	return sections
}

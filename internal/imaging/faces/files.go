package faces

import (
	"context"

	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/task"
)

// Files are those of one series, for a reader that can open any of them again.
type Files struct {
	// Planes has the [PlanesOf] each, in their order in space.
	Planes  [][]Plane
	Workers int
	// Open passes one to use. If that one cannot be read it returns nil all the same, which leaves a gap.
	Open func(ctx context.Context, index int, use func(*parsed.Capture) error) error
}

// Coarse returns a volume that is enough for [Volume.Risk].
func (f Files) Coarse(ctx context.Context) (*Volume, error) { return f.volume(ctx, false) }

// Fine returns one that is enough for [Volume.Cut] and [Volume.Draw] too.
func (f Files) Fine(ctx context.Context) (*Volume, error) { return f.volume(ctx, true) }

func (f Files) volume(ctx context.Context, fine bool) (*Volume, error) {
	var all []Plane
	for i, planes := range f.Planes {
		for _, p := range planes {
			p.instance, p.stack.fine = i, fine
			all = append(all, p)
		}
	}
	var byFile [][]Plane
	for _, p := range needed(all) {
		if last := len(byFile) - 1; last >= 0 && byFile[last][0].instance == p.instance {
			byFile[last] = append(byFile[last], p)
		} else {
			byFile = append(byFile, []Plane{p})
		}
	}
	volume := new(Volume)
	return volume, task.InOrder(ctx, byFile, f.Workers, f.sample, func(_ []Plane, sections []Section) error {
		volume.Add(sections...)
		return nil
	})
}

func (f Files) sample(ctx context.Context, planes []Plane) ([]Section, error) {
	sections := unread(planes)
	err := f.Open(ctx, planes[0].instance, func(capture *parsed.Capture) error {
		read, err := Sample(ctx, capture, planes)
		if err == nil {
			sections = read
		}
		return err
	})
	return sections, err
}

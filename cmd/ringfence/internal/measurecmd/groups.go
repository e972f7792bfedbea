package measurecmd

import (
	"context"
	"crypto/sha256"
	"errors"
	"image"
	"io"
	"runtime"
	"slices"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/inputs"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
)

// A member is an input, in the group that it is measured with.
type member struct {
	inputs.Input
	place slicestack.Place
	// ends says that it is its group's last.
	ends bool
}

// survey returns each series in its order in space, and each photo and unreadable file alone, and how many inputs they have.
func survey(ctx context.Context, root string, optics wire.Optics) (groups [][]member, files int, err error) {
	known := map[[sha256.Size]byte]int{}
	for input := range inputs.Under(root) {
		if ctx.Err() != nil {
			return nil, 0, ctx.Err()
		}
		one, series, isIndex := member{Input: input}, "", false
		// What cannot be read is met again, and reported, when it is measured.
		_ = withCapture(input.Peek, func(capture *parsed.Capture) error {
			data := capture.Data()
			if one.place, isIndex = slicestack.PlaceOf(data), data.Has(tag.DirectoryRecordSequence); data.Text(tag.SeriesInstanceUID) != "" && !features.IsDermoscopy(capture, optics) {
				series = data.Text(tag.PatientID) + "\x00" + data.Text(tag.SeriesInstanceUID)
			}
			return nil
		})
		if input.Skipped || isIndex {
			continue
		}
		key := sha256.Sum256([]byte(series))
		if _, seen := known[key]; !seen || series == "" {
			known[key], groups = len(groups), append(groups, nil)
		}
		groups[known[key]], files = append(groups[known[key]], one), files+1
	}
	for _, group := range groups {
		slices.SortStableFunc(group, func(a, b member) int { return a.place.Compare(b.place) })
		group[len(group)-1].ends = true
	}
	return groups, files, nil
}

func withCapture(read func(func(io.ReaderAt, int64) error) error, use func(*parsed.Capture) error) error {
	return fault.Catch(func() error {
		return read(func(source io.ReaderAt, size int64) error {
			capture, err := parsed.Read(source, size)
			if err == nil && !capture.IsPhoto() {
				_, err = capture.Copy()
			}
			if err != nil {
				return err
			}
			return use(capture)
		})
	})
}

// A result is what one series or photo comes to.
type result struct {
	inputs []string
	found  features.Found
	// faults are why inputs could not be read or decoded, and unread says that there are any.
	faults []wire.Reason
	unread bool
	maps   mapFiles
}

// A look is what measuring one input gave.
type look struct {
	header *dicom.DataSet
	found  features.Found
	// under is the middle frame as a viewer shows it, if maps are wanted.
	under image.Image
	fault error
}

func lookAt(ctx context.Context, m member, optics wire.Optics, withPicture bool) (seen look) {
	seen.fault = withCapture(m.Read, func(capture *parsed.Capture) (err error) {
		seen.header = capture.Data()
		if seen.found, err = features.Of(ctx, capture, features.Asked{Optics: optics}); err != nil || !withPicture || len(seen.found.Maps) == 0 {
			return err
		}
		decoded, err := capture.Image(ctx)
		if err != nil {
			return err
		}
		frame := decoded.NewFrame()
		if err = decoded.Read(ctx, decoded.Frames/2, frame); err == nil {
			seen.under = frame.Picture()
		}
		return err
	})
	return seen
}

// measureAll works on every core, and reports each group in turn.
func measureAll(ctx context.Context, groups [][]member, optics wire.Optics, mapFolder string, progress func(done int), report func(result) error) error {
	var series features.Series
	var r result
	var done, group int
	return task.InOrder(ctx, slices.Concat(groups...), runtime.GOMAXPROCS(0), func(ctx context.Context, m member) (look, error) {
		return lookAt(ctx, m, optics, mapFolder != ""), ctx.Err()
	}, func(m member, seen look) error {
		if len(r.inputs) == 0 {
			r.maps = mapFiles{folder: mapFolder, group: group + 1, members: len(groups[group])}
		}
		if r.inputs = append(r.inputs, m.Name); seen.fault != nil {
			reason := wire.Reason{Code: fault.CodeOf(seen.fault), Why: fault.Describe(seen.fault), Next: fault.HintOf(seen.fault)}
			// A folder's notes and lists are no failure.
			if r.unread = r.unread || !errors.Is(seen.fault, dicom.ErrUnknownType); !slices.Contains(r.faults, reason) {
				r.faults = append(r.faults, reason)
			}
		}
		if seen.header != nil {
			series.Add(seen.header, seen.found)
		}
		if err := r.maps.add(len(r.inputs)-1, seen.found, seen.under); err != nil {
			return err
		}
		done++
		defer progress(done)
		if !m.ends {
			return nil
		}
		r.found = series.Summary(series.Whole())
		err := r.maps.addWhole(r.found)
		if err == nil && (seen.header != nil || r.unread) {
			err = report(r)
		}
		series, r, group = features.Series{}, result{}, group+1
		return err
	})
}

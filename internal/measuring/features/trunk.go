package features

import (
	"math"
	"regexp"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/bodywall"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/measuring/labelmap"
	"github.com/ringfence/ringfence/policy"
)

// elsewhere matches a part of the body that has no viscera.
var elsewhere = regexp.MustCompile(`(?i)^(head|brain|skull|face|neck|headneck|cspine|shoulder|arm|elbow|wrist|hand|thigh|leg|knee|ankle|foot|extremity)$`)

// trunk splits the fat of a [tissue] map at the muscle wall. It sees each frame after that has.
type trunk struct {
	Source
	tissue *tissue
	// read is how much of the tissue's runs belongs to earlier frames.
	read     int
	labelled policy.LabelMap
	// The areas are sums over the frames that show a trunk, in mm².
	visceral, subcutaneous float64
	frames                 int
	cutOff                 bool
}

func (t *trunk) observe(index int, frame *pixels.Frame) {
	runs := t.tissue.labelled.Runs[t.read:]
	t.read += len(runs)
	by, size := scaleOf(t.Data, index), spacingOf(t.Data, index)
	axes := slicestack.ForFrame(t.Data, index, tag.PlaneOrientationSequence).Floats(tag.ImageOrientationPatient)
	var found bodywall.Trunk
	ok := !elsewhere.MatchString(t.Data.Text(tag.BodyPartExamined)) && (len(axes) != 6 || math.Abs(axes[0]*axes[4]-axes[1]*axes[3]) > 0.9)
	if ok {
		found, ok = bodywall.Find(bodywall.Slice{Columns: frame.Columns, Rows: frame.Rows, Size: size, At: func(x, y int) float64 { return by.apply(frame.Sample(x, y)) }})
	}
	if !ok {
		t.labelled.Append(unlabelled, frame.Columns*frame.Rows)
		return
	}
	var x, y, underSkin, inside int
	for label, length := range labelmap.Runs(runs) {
		if label == fat { // such a run is within one row
			underSkin, inside = underSkin+found.Skin.Overlap(y, x, x+length), inside+found.Wall.Overlap(y, x, x+length)
		}
		for x += length; x >= frame.Columns; x -= frame.Columns {
			y++
		}
	}
	t.visceral += float64(inside) * size[0] * size[1]
	t.subcutaneous += float64(max(0, underSkin-inside)) * size[0] * size[1]
	t.frames, t.cutOff = t.frames+1, t.cutOff || found.CutOff
	written := 0
	for y, row := range found.Wall {
		for ; len(row) >= 2; row = row[2:] {
			if start := y*frame.Columns + row[0]; row[1] > row[0] {
				if start > written {
					t.labelled.Append(unlabelled, start-written)
				}
				t.labelled.Append(1, row[1]-row[0])
				written = start + row[1] - row[0]
			}
		}
	}
	if rest := frame.Columns*frame.Rows - written; rest > 0 {
		t.labelled.Append(unlabelled, rest)
	}
}

func (t *trunk) report(found *Found) {
	if t.frames == 0 {
		return
	}
	var all glossary.Findings
	all.Put(glossary.VisceralFatArea, glossary.Region{}, "", t.visceral/squareMillimetres/float64(t.frames))
	if t.cutOff {
		all.Note(glossary.BodyCutOff)
	} else {
		all.Put(glossary.SubcutaneousFatArea, glossary.Region{}, "", t.subcutaneous/squareMillimetres/float64(t.frames))
	}
	found.add(glossary.BodyWall, all)
	found.addMap("inside_wall", t.labelled)
	found.trunkFrames = t.frames
}

package burnin

import "slices"

// HidesScan reports whether the masks that were found cover much of what the first frame shows: over a
// quarter of all that is not background. Lettering alone is too thin to come to a sixteenth of the frame.
func (f *Findings) HidesScan(views Views) (bool, error) {
	found := Findings{Masks: slices.DeleteFunc(slices.Clone(f.Masks), func(m Mask) bool { return m.Rule < Strokes })}
	if len(found.Masks) == 0 {
		return false, nil
	}
	pictures, err := views(0)
	if err != nil {
		return false, err
	}
	var counts [256]int
	for _, grey := range pictures[0].Pix {
		counts[grey]++
	}
	background := slices.Index(counts[:], slices.Max(counts[:]))
	var shown, hidden int
	for i, after := range blackened(pictures[0], found.BoxesIn(0)).Pix {
		if before := pictures[0].Pix[i]; abs(int(before)-background) > flicker {
			if shown++; after != before {
				hidden++
			}
		}
	}
	return 4*hidden > shown && 16*hidden > len(pictures[0].Pix), nil
}

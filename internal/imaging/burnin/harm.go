package burnin

import "slices"

// HidesScan reports whether the masks that were found cover over a quarter of the scan in the first frame, and over a
// thirty-second of the frame. The scan is where neighbours differ a little: a banner is flat, and lettering differs much.
func (f *Findings) HidesScan(views Views) (bool, error) {
	found := Findings{Masks: slices.DeleteFunc(slices.Clone(f.Masks), func(m Mask) bool { return m.Rule < Strokes })}
	if len(found.Masks) == 0 {
		return false, nil
	}
	pictures, err := views(0)
	if err != nil {
		return false, err
	}
	var shown, hidden int
	before, after := pictures[0].Pix, blackened(pictures[0], found.BoxesIn(0)).Pix
	for i := 1; i < len(before); i++ {
		if step := abs(int(before[i]) - int(before[i-1])); step > 0 && step <= 2*leastContrast && before[i] > flicker {
			if shown++; after[i] != before[i] {
				hidden++
			}
		}
	}
	return 4*hidden > shown && 32*hidden > len(before), nil
}

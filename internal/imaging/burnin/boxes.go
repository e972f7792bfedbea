package burnin

import (
	"image"
	"slices"
)

func area(r image.Rectangle) int { return r.Dx() * r.Dy() }

func transpose(r image.Rectangle) image.Rectangle {
	return image.Rect(r.Min.Y, r.Min.X, r.Max.Y, r.Max.X)
}

func doubled(r image.Rectangle) image.Rectangle { return image.Rectangle{r.Min.Mul(2), r.Max.Mul(2)} }

// merge adds box, joined with every other that it can join without masking much more.
func merge(boxes []image.Rectangle, box image.Rectangle) []image.Rectangle {
	for i, other := range boxes {
		if joined := box.Union(other); box.Overlaps(other) && 10*area(joined) <= 11*(area(box)+area(other)-area(box.Intersect(other))) {
			return merge(slices.Delete(boxes, i, i+1), joined)
		}
	}
	return append(boxes, box)
}

// Outside returns boxes that cover all of whole but the parts.
func Outside(whole image.Rectangle, parts []image.Rectangle) []image.Rectangle {
	rest := []image.Rectangle{whole}
	for _, part := range parts {
		var next []image.Rectangle
		for _, r := range rest {
			hole := r.Intersect(part)
			if hole.Empty() {
				next = append(next, r)
				continue
			}
			next = append(next,
				image.Rect(r.Min.X, r.Min.Y, r.Max.X, hole.Min.Y), image.Rect(r.Min.X, hole.Max.Y, r.Max.X, r.Max.Y),
				image.Rect(r.Min.X, hole.Min.Y, hole.Min.X, hole.Max.Y), image.Rect(hole.Max.X, hole.Min.Y, r.Max.X, hole.Max.Y))
		}
		rest = slices.DeleteFunc(next, image.Rectangle.Empty)
	}
	return rest
}

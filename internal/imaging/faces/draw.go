package faces

import (
	"image"
	"math"
)

// Draw returns the outer surface from the patient's right, front and left, side by side, as it is and as cut would leave it.
// Without a cut there is no after, and without a stack that could show a face there is neither.
func (v *Volume) Draw(cut *Cut) (before, after *image.Gray) {
	stacks := v.stacks()
	for i, stack := range stacks {
		if cut != nil && !cut.fits(stack[0].Plane) {
			continue
		}
		if scene, ok := sceneOf(stack, cut); ok {
			if cut != nil {
				after = scene.draw(v.after(cut).stacks()[i])
			}
			return scene.draw(stack), after
		}
	}
	return nil, nil
}

// A scene is a cube about the pose's origin, and the level of the skin in it.
type scene struct {
	pose
	side float64
	skin float32
}

// sceneOf takes in the head, or failing a nose the whole body.
func sceneOf(stack []Section, cut *Cut) (s scene, ok bool) {
	const head, behindNose = 270, 75
	skins := skinLevels(stack)
	if len(skins) == 0 {
		return s, false
	}
	s.side, s.skin = head, skins[0]
	if cut != nil {
		s.pose = cut.pose
	} else if seen := sightingsOf(stack); len(seen) > 0 {
		s.pose = seen[0].pose()
	} else {
		blocks, _ := blocksOf(stack)
		outer, _ := surfaceOf(blocks, s.skin, nil)
		if len(outer.points) == 0 {
			return s, false
		}
		c := cloudOf(outer.points)
		size := c.high.plus(c.low, -1)
		s.pose, s.side = pose{c.low.plus(size, 0.5), vec{1, 0, 0}, vec{0, 1, 0}, vec{0, 0, 1}}, max(head, size.length())
		return s, s.side < longestBody
	}
	s.origin = s.at(0, behindNose, -12)
	return s, true
}

func (s *scene) draw(stack []Section) *image.Gray {
	const side, aside = 216, 55
	f, picture := fieldOf(stack), image.NewGray(image.Rect(0, 0, 3*side, side))
	pixel, depths := s.side/side, make([]float64, side*side)
	for n, yaw := range []float64{-aside, 0, aside} {
		right, away := rotated(s.left, s.back, yaw)
		corner := s.origin.plus(right, -s.side/2).plus(s.up, s.side/2).plus(away, -s.side/2)
		for i := range depths {
			depths[i] = f.depth(corner.plus(right, pixel*float64(i%side)).plus(s.up, -pixel*float64(i/side)), away, s.side, s.skin)
		}
		for y := 1; y < side-1; y++ {
			for x := 1; x < side-1; x++ {
				if i := y*side + x; depths[i] < s.side {
					picture.Pix[y*picture.Stride+n*side+x] = shade((depths[i+1]-depths[i-1])/2/pixel, (depths[i+side]-depths[i-side])/2/pixel, depths[i]/s.side)
				}
			}
		}
	}
	return picture
}

// depth returns how far a ray goes before it meets the skin, or length if it does not.
func (f *field) depth(from, along vec, length float64, skin float32) float64 {
	const steps, halvings = 90, 5
	step := length / steps
	for n := 1.0; n < steps; n++ {
		if near, far := (n-1)*step, n*step; f.at(from.plus(along, far)) > skin {
			for range halvings {
				if middle := (near + far) / 2; f.at(from.plus(along, middle)) > skin {
					far = middle
				} else {
					near = middle
				}
			}
			return far
		}
	}
	return length
}

// shade lights a slope from above and a little to one side, and dims what is far.
func shade(rightwards, downwards, far float64) uint8 {
	light := vec{-0.3, -0.4, 1}.unit().dot(vec{rightwards, downwards, 1}.unit())
	return uint8(math.Round((40 + 215*max(light, 0)) * (1 - 0.4*far)))
}

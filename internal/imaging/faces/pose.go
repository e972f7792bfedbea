package faces

import "math"

// A pose is a head's own axes. Once it is found, its origin is the root of the nose, and back runs level with the floor of the orbits.
type pose struct{ origin, left, back, up vec }

// at returns where a point of the head is in the scan.
func (p *pose) at(x, y, z float64) vec { return p.origin.plus(p.left, x).plus(p.back, y).plus(p.up, z) }

// along turns a direction in the scan into the head's axes, and of does so for a point.
func (p *pose) along(v vec) vec { return vec{v.dot(p.left), v.dot(p.back), v.dot(p.up)} }
func (p *pose) of(v vec) vec    { return p.along(v.plus(p.origin, -1)) }

// rotated turns a towards b, and b with it.
func rotated(a, b vec, degrees float64) (vec, vec) {
	sin, cos := math.Sincos(degrees * math.Pi / 180)
	return vec{}.plus(a, cos).plus(b, sin), vec{}.plus(b, cos).plus(a, -sin)
}

// shifted returns the pose turned, rolled and moved to its left.
func (p *pose) shifted(by [3]float64) pose {
	moved := *p
	moved.left, moved.back = rotated(moved.left, moved.back, by[0])
	moved.left, moved.up = rotated(moved.left, moved.up, by[1])
	moved.origin = moved.origin.plus(moved.left, by[2])
	return moved
}

// A probe is a point of tissue, and its level.
type probe struct {
	at    vec
	level float32
}

// centre moves the pose onto the plane about which the head is most alike. It reports false if there is no such plane.
func (h *head) centre() bool {
	const reach, step, fewest = 90.0, 9.0, 300
	var probes []probe
	for x := -reach; x <= reach; x += step {
		for y := -reach; y <= reach; y += step {
			for z := -reach; z <= reach; z += step {
				if at := h.at(x, y+60, z); (vec{x, y, z}).length() < reach && h.field.at(at) > h.skin {
					probes = append(probes, probe{at, h.field.at(at)})
				}
			}
		}
	}
	if len(probes) < fewest {
		return false
	}
	var best [3]float64
	least, worst := math.Inf(1), 0.0
	try := func(by [3]float64) (better bool) {
		unlike := h.unlikeness(h.shifted(by), probes)
		if worst = max(worst, unlike); unlike < least {
			best, least, better = by, unlike, true
		}
		return better
	}
	for yaw := -36.0; yaw <= 36; yaw += 9 {
		for roll := -36.0; roll <= 36; roll += 9 {
			try([3]float64{yaw, roll, 0})
		}
	}
	for stride, rounds := 4.0, 0; stride > 0.4 && rounds < 60; rounds++ {
		moved := false
		for i := range 6 {
			by := best
			by[i/2] += stride * float64(1-2*(i%2))
			moved = try(by) || moved
		}
		if !moved {
			stride /= 2
		}
	}
	h.pose = h.shifted(best)
	return least < mostUnlike
}

// mostUnlike is the most by which the halves of a head differ.
const mostUnlike = 0.3

// unlikeness returns by how much the probes differ from their mirror images, as a share of their height above the air.
func (h *head) unlikeness(about pose, probes []probe) float64 {
	var differ, whole float64
	compared := 0
	for _, p := range probes {
		mirrored := h.field.at(p.at.plus(about.left, -2*p.at.plus(about.origin, -1).dot(about.left)))
		if isKnown(mirrored) {
			differ, whole, compared = differ+math.Abs(float64(p.level-mirrored)), whole+float64(p.level-h.air), compared+1
		}
	}
	if compared < len(probes)/2 {
		return 1
	}
	return differ / whole
}

// front returns how far back the skin is at a place on the face.
func (h *head) front(x, z float64) (y float64, ok bool) {
	const ahead, behind, thick = 60, 60, 2
	gone, ok := h.field.meets(h.at(x, -ahead, z), h.back, ahead+behind, thick, h.skin)
	return gone - ahead, ok
}

// findNasion moves the pose to the deepest hollow of the profile, between the nose and the brow.
func (h *head) findNasion() bool {
	const lowest, highest, span, shallowest = -12, 44, 10, 0.5
	profile := map[int]float64{}
	for z := lowest - span; z <= highest+span; z++ {
		left, okLeft := h.front(-2, float64(z))
		right, okRight := h.front(2, float64(z))
		if okLeft && okRight {
			profile[z] = (left + right) / 2
		}
	}
	deepest, at := 0.0, 0
	for z := lowest; z <= highest; z++ {
		below, okBelow := profile[z-span]
		above, okAbove := profile[z+span]
		if y, ok := profile[z]; ok && okBelow && okAbove && y-(below+above)/2 > deepest {
			deepest, at = y-(below+above)/2, z
		}
	}
	h.origin = h.at(0, profile[at], float64(at))
	return deepest > shallowest
}

// foreheadHeight is over the root of the nose.
const foreheadHeight = 34

// standUpright pitches the pose until the forehead is above the root of the nose.
func (h *head) standUpright() bool {
	for range 3 {
		y, ok := h.front(0, foreheadHeight)
		if !ok {
			return false
		}
		h.up, h.back = rotated(h.up, h.back, math.Atan2(y, foreheadHeight)*180/math.Pi)
	}
	return true
}

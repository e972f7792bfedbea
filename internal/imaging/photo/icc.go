package photo

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
)

const (
	maxProfileSize    = 4 << 20
	profileHeaderSize = 128
	profileEntrySize  = 12
)

// colourTags are those that a conversion reads. The rest name makers, devices, people and dates.
var colourTags = strings.Fields("wtpt bkpt chad chrm cicp lumi rXYZ gXYZ bXYZ rTRC gTRC bTRC kTRC A2B0 A2B1 A2B2 B2A0 B2A1 B2A2 gamt")

// cleanProfile returns an ICC profile that gives the same colours and says nothing else,
// or nil if profile is not one.
func cleanProfile(profile []byte) []byte {
	if len(profile) < profileHeaderSize+4 || len(profile) > maxProfileSize || string(profile[36:40]) != "acsp" {
		return nil
	}
	table, count := profile[profileHeaderSize+4:], int64(binary.BigEndian.Uint32(profile[profileHeaderSize:]))
	if count > int64(len(table)/profileEntrySize) {
		return nil
	}
	// A profile must have these two.
	names, values := []string{"desc", "cprt"}, [][]byte{profileText(profile[8], "desc"), profileText(profile[8], "text")}
	var total int64
	for entry := range slices.Chunk(table[:count*profileEntrySize], profileEntrySize) {
		name, start, size := string(entry[:4]), int64(binary.BigEndian.Uint32(entry[4:])), int64(binary.BigEndian.Uint32(entry[8:]))
		if !slices.Contains(colourTags, name) || slices.Contains(names, name) {
			continue
		}
		if total += size; start+size > int64(len(profile)) || total > 2*maxProfileSize {
			return nil
		}
		names, values = append(names, name), append(values, profile[start:start+size])
	}

	clean := make([]byte, profileHeaderSize+4+len(names)*profileEntrySize)
	// The version, class and colour spaces; the signature; the intent and illuminant.
	for _, part := range [][2]int{{8, 24}, {36, 40}, {64, 80}} {
		copy(clean[part[0]:part[1]], profile[part[0]:])
	}
	binary.BigEndian.PutUint32(clean[profileHeaderSize:], uint32(len(names)))
	for i, name := range names {
		entry := clean[profileHeaderSize+4+i*profileEntrySize:]
		copy(entry, name)
		binary.BigEndian.PutUint32(entry[4:], uint32(len(clean)))
		binary.BigEndian.PutUint32(entry[8:], uint32(len(values[i])))
		clean = append(append(clean, values[i]...), make([]byte, -len(values[i])&3)...)
	}
	binary.BigEndian.PutUint32(clean, uint32(len(clean)))
	return clean
}

// profileText returns the text "-" as a profile of this version stores it.
func profileText(version byte, kind string) []byte {
	switch {
	case version >= 4:
		return []byte("mluc\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x0CenUS\x00\x00\x00\x02\x00\x00\x00\x1C\x00-")
	case kind == "desc":
		return append([]byte("desc\x00\x00\x00\x00\x00\x00\x00\x02-\x00"), make([]byte, 78)...)
	}
	return []byte("text\x00\x00\x00\x00-\x00")
}

// HasOwnColours reports a profile whose red is not that of sRGB, so that the values look wrong without it.
func (p *Photo) HasOwnColours() bool {
	const redOfSRGB, tolerance = 0.436, 0.01
	if p.profile == nil {
		return false
	}
	entries := p.profile[profileHeaderSize+4:][:binary.BigEndian.Uint32(p.profile[profileHeaderSize:])*profileEntrySize]
	for entry := range slices.Chunk(entries, profileEntrySize) {
		if value := p.profile[binary.BigEndian.Uint32(entry[4:]):]; string(entry[:4]) == "rXYZ" && len(value) >= 12 {
			return math.Abs(float64(binary.BigEndian.Uint32(value[8:]))/(1<<16)-redOfSRGB) > tolerance
		}
	}
	return true
}

// rgbProfile returns the profile if it is for RGB values, and so still fits a picture that was decoded to them.
func (p *Photo) rgbProfile() []byte {
	if p.profile == nil || string(p.profile[16:20]) != "RGB " {
		return nil
	}
	return p.profile
}

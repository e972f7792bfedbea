package features

import (
	"maps"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// The volume that each area adds up to.
var (
	tissueVolumes = map[rings.Code]rings.Code{"fat_cm2": "fat_cm3", "muscle_cm2": "muscle_cm3", "bone_cm2": "bone_cm3"}
	trunkVolumes  = map[rings.Code]rings.Code{"visceral_fat_cm2": "visceral_fat_cm3", "subcutaneous_fat_cm2": "subcutaneous_fat_cm3"}
)

// A Series measures what no one capture shows. The zero Series is empty.
type Series struct {
	stack slicestack.Stack
	// sums are over the captures that have each measure, and areas over their frames.
	sums, areas map[rings.Code]sum
	trunkFrames int
	eyes        map[rings.Code]*eye
	// others has the notes and the methods of the captures.
	others Found
}

type sum struct {
	total float64
	count int
}

func (s sum) plus(value float64, times int) sum {
	return sum{s.total + value*float64(times), s.count + times}
}

// Add takes the next instance, with what [Of] found in it.
func (s *Series) Add(data *dicom.DataSet, found Found) {
	if s.stack.Add(data); s.sums == nil {
		s.sums, s.areas, s.eyes = map[rings.Code]sum{}, map[rings.Code]sum{}, map[rings.Code]*eye{}
	}
	frames, _ := data.Int(tag.NumberOfFrames)
	for name, value := range found.Measures {
		if s.sums[name] = s.sums[name].plus(value, 1); tissueVolumes[name] != "" {
			s.areas[name] = s.areas[name].plus(value, max(1, frames))
		} else if trunkVolumes[name] != "" {
			s.areas[name] = s.areas[name].plus(value, found.trunkFrames)
		}
	}
	s.trunkFrames += found.trunkFrames
	if one := found.eye; one != nil {
		if s.eyes[one.side] == nil {
			s.eyes[one.side] = &eye{side: one.side}
		}
		s.eyes[one.side].scans = append(s.eyes[one.side].scans, one.scans...)
		// What is said of the eye's B-scans together takes the place of what is said of each.
		found.Notes = nil
	}
	s.others.merge(glossary.Findings{Notes: found.Notes, Worded: found.Worded})
	s.others.addMethods(found.Methods)
}

// Whole returns the measures of the series as a whole. It gives volumes only for an even stack whose every slice was measured, since any other would come out wrong.
func (s *Series) Whole() Found {
	var whole Found
	for _, side := range slices.Sorted(maps.Keys(s.eyes)) {
		var one Found
		s.eyes[side].report(&one)
		whole.add(glossary.RetinaLayers, one.Findings())
		if thickness, has := one.Maps["thickness"]; has && len(s.eyes) > 1 && side != "" {
			whole.addMap("thickness_"+side, thickness)
		} else if has {
			whole.addMap("thickness", thickness)
		}
	}
	all := whole.Findings()
	for _, q := range []glossary.Quantity{glossary.RetinaThickness, glossary.RNFLThickness, glossary.MacularVolume} {
		for _, region := range append([]glossary.Region{{}}, glossary.Sectors[:]...) {
			all.MeanOfSides(q, region)
		}
	}
	if whole.Measures = all.Values; whole.Measures == nil {
		whole.Measures = measures{}
	}
	if missing, ok := s.stack.Missing(); ok {
		whole.Measures[slicestack.MissingSlices] = float64(missing)
	}
	const millimetresInCentimetre = 10
	frames, spacing, even := s.stack.Even()
	if !even || frames != s.areas["fat_cm2"].count {
		return whole
	}
	for area, summed := range s.areas {
		if volume := tissueVolumes[area]; volume != "" {
			whole.Measures[volume] = summed.total * spacing / millimetresInCentimetre
		} else if summed.count == s.trunkFrames {
			whole.Measures[trunkVolumes[area]] = summed.total * spacing / millimetresInCentimetre
			whole.Measures["trunk_length_cm"] = float64(s.trunkFrames) * spacing / millimetresInCentimetre
		}
	}
	return whole
}

// Summary returns whole, which is [Series.Whole], with the mean of each measure that the captures have, and their notes.
func (s *Series) Summary(whole Found) Found {
	summary := Found{}
	summary.Measures, summary.Maps = measures{}, whole.Maps
	for name, summed := range s.sums {
		// A few B-scans must not give the number that their volume was refused.
		if len(s.eyes) == 0 || glossary.Describe(name).Method != glossary.RetinaLayers || !slices.Contains(whole.Notes, glossary.NotSegmented) {
			summary.Measures[name] = summed.total / float64(summed.count)
		}
	}
	summary.merge(s.others.Findings())
	summary.merge(whole.Findings())
	summary.addMethods(s.others.Methods)
	return summary
}

package demo

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
)

// The clinic has enough women and men in each of three bands of age to be released, and a few of over 80, who are too few.
const (
	bands, inEachGroup, oldest = 3, 14, 3
	youngest, bandYears        = 20, 20
	// The first patients have come for several years, and have had a mole photographed.
	regulars, visits, lastYear = 4, 4, 2025
)

var raster = synthetic.Raster{Scans: 15, Columns: 192, Rows: 176, Width: 6.4, RowSize: 0.005}

// A person is one of the clinic's patients, as they are at their last visit.
type person struct {
	number, age int
	isMale      bool
	dice        *rand.Rand
	// retina is its thickness in micrometres, and visceral their fat in grams.
	retina, visceral float64
}

func newPerson(number int) person {
	p := person{number: number, isMale: number%2 == 1, dice: rand.New(rand.NewPCG(uint64(number), 3))} //nolint:gosec // It must repeat.
	band := bands - 1 - (number-1)/2%bands
	if p.age = youngest + bandYears*band + 4 + p.dice.IntN(bandYears-5); number > 2*bands*inEachGroup {
		p.age = youngest + bandYears*bands + 2 + p.dice.IntN(5)
	}
	p.retina, p.visceral = 312-0.35*float64(p.age)+8*p.dice.NormFloat64(), (60+13*float64(p.age))*math.Exp(0.25*p.dice.NormFloat64())
	if p.isMale {
		p.retina, p.visceral = p.retina+5, 1.7*p.visceral
	}
	return p
}

// visit returns what the devices make of them so many years before the last visit.
func (p person) visit(yearsAgo int) (files []*dicom.DataSet) {
	ago, seed := float64(yearsAgo), uint64(100*p.number+yearsAgo)
	day := fmt.Sprintf("%d%02d%02d", lastYear-yearsAgo, 1+p.number%12, 1+p.number%28)
	for i, side := range []string{"R", "L"} {
		if i == 0 || p.number <= regulars {
			eye := synthetic.Eye{
				Laterality: side, Fovea: [2]float64{0.1 * p.dice.NormFloat64(), 0.05}, Thickness: p.retina + (2.5+float64(i))*ago + p.dice.NormFloat64(),
				Tilt: 10 * p.dice.NormFloat64(), Speckle: 0.05, Vessels: 3, Seed: seed,
			}
			scan := eye.Scan(raster, p.number, 1+i).SetText(tag.StudyDescription, "Macular OCT").SetText(tag.SeriesDescription, map[string]string{"R": "Right eye", "L": "Left eye"}[side])
			files = append(files, scan.SetText(tag.SeriesInstanceUID, fmt.Sprint(scan.Text(tag.SeriesInstanceUID), i)).SetInt(tag.SeriesNumber, 1+i))
		}
	}
	visceral := p.visceral * (1 - 0.05*ago + 0.015*p.dice.NormFloat64())
	exam := synthetic.DXA{
		Visceral: visceral, Fat: 15_000 + 8*visceral, Lean: 40_000 + 9*p.visceral, Spine: 1.25 - 0.004*float64(p.age) + 0.012*ago, Neck: 1.15 - 0.003*float64(p.age) + 0.008*ago,
		Pounds: p.number%3 == 0, Commas: p.number%5 == 0, Name: synthetic.NameMarker, Date: day,
	}
	// The clinic has a scanner of each maker.
	scans := []*dicom.DataSet{exam.LunarImage(p.number, false)}
	if p.number%8 == 0 {
		scans = exam.HologicPages(p.number)
	}
	for _, scan := range scans {
		files = append(files, scan.SetText(tag.StudyDescription, "DXA body composition"))
	}
	if p.number <= regulars && yearsAgo < 2 {
		mole := synthetic.Mole{Width: 480, Height: 360, Radius: 70 + 5*float64(p.number) - 6*ago, Lobes: 0.05 * float64(p.number), Mottle: 0.15, Hairs: 3, Rim: p.number%2 == 0, Seed: uint64(p.number)}
		files = append(files, mole.Image(p.number, 1, 0.03).SetText(tag.StudyDescription, "Dermoscopy"))
	}
	for _, file := range files {
		synthetic.OnDay(file, day).SetText(tag.PatientBirthDate, fmt.Sprintf("%d0101", lastYear-p.age)).SetText(tag.PatientAge, fmt.Sprintf("%03dY", p.age-yearsAgo))
	}
	return files
}

// writeClinic fills dir with the synthetic clinic's files. One is a photograph that is held, and one is cut short.
func writeClinic(dir string) error {
	write := func(name string, data *dicom.DataSet, share int) error {
		file, err := synthetic.Encode(data)
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(dir, name+".dcm"), file[:len(file)/share], 0o600)
	}
	var work task.Group
	work.SetLimit(runtime.GOMAXPROCS(0))
	const everyone = 2*bands*inEachGroup + oldest
	for number := 1; number <= everyone; number++ {
		work.Go(func() (err error) {
			p := newPerson(number)
			for yearsAgo := 0; yearsAgo == 0 || number <= regulars && yearsAgo < visits; yearsAgo++ {
				for i, file := range p.visit(yearsAgo) {
					err = cmp.Or(err, write(fmt.Sprintf("patient%03d-%d-%d", number, lastYear-yearsAgo, i+1), file, 1))
				}
			}
			return err
		})
	}
	return cmp.Or(work.Wait(), write("photograph", synthetic.Photograph.Image(everyone+1, 1), 1), write("interrupted", synthetic.CT.Image(everyone+2, 1), 2))
}

// Package inspection gathers what de-identified files still say and show, as one page for a person to read before sharing them.
package inspection

import (
	"context"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
)

const (
	// mostValues and mostPictures keep the page small enough for a browser. It says what is left out.
	mostValues   = 200_000
	mostPictures = 2000
	// Of a stack of slices, the first few are shown, and then one in so many.
	firstSlices, everyNthSlice = 4, 16
	// A picture that may have had text is large enough to read it.
	sliceSide, pictureSide = 256, 800
	// binaryRead is how much of a private binary value is searched for words.
	binaryRead = 64 << 10
)

// A section is a kind of value, in the order in which the page has them.
type section uint8

const (
	words section = iota
	binaryWords
	dates
	identifiers
)

type attribute struct {
	section section
	name    string
}

type picture struct {
	Name   string
	Frames int
	number int
	jpeg   []byte
}

type series struct {
	title    string
	images   int
	pictures []picture
}

// A Sheet is safe for concurrent use. Its zero value is empty.
type Sheet struct {
	mu                 sync.Mutex
	values             map[attribute]map[string]int
	series             map[string]*series
	files, identified  int
	distinct, unlisted int
	pictures, undrawn  int
	// others are the files that are neither DICOM nor photos.
	others []string
	// withoutSUV counts PET images that lack what it needs.
	withoutSUV int
}

// IsPHI implements phi.Marker.
func (*Sheet) IsPHI() {}

// PassOver notes a file that cannot be read.
func (s *Sheet) PassOver(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.others = append(s.others, name)
}

// Add takes in one file. Its only errors are those of source and ctx.
func (s *Sheet) Add(ctx context.Context, name string, source io.ReaderAt, size int64) error {
	capture, err := parsed.Read(source, size)
	if err != nil {
		return err
	}
	data := capture.Data()
	if len(data.Elements) == 0 && !capture.IsPhoto() {
		// What comes before any damage would be shared too.
		if data, err = dicom.Salvage(source, size); err != nil {
			return err
		}
		if s.PassOver(name); len(data.Elements) == 0 {
			return nil
		}
	}
	found := map[attribute]map[string]bool{}
	if err := collect(data, found); err != nil {
		return err
	}
	into, side := s.count(data, found, capture)
	if side == 0 {
		return nil
	}
	shown := picture{Name: name}
	shown.Frames, _ = data.Int(tag.NumberOfFrames)
	shown.number, _ = data.Int(tag.InstanceNumber)
	shown.jpeg, err = capture.Derive(ctx, side)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.undrawn++
	} else {
		into.pictures = append(into.pictures, shown)
	}
	return ctx.Err()
}

// count returns the file's series, and the side of its picture, or 0 if it gets none.
func (s *Sheet) count(data *dicom.DataSet, found map[attribute]map[string]bool, capture *parsed.Capture) (into *series, side int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files++; s.values == nil {
		s.values, s.series = map[attribute]map[string]int{}, map[string]*series{}
	}
	if !capture.IsPhoto() && data.Text(tag.PatientIdentityRemoved) != "YES" {
		s.identified++
	}
	if lacksSUV(data) {
		s.withoutSUV++
	}
	for a, values := range found {
		if s.values[a] == nil {
			s.values[a] = map[string]int{}
		}
		for value := range values {
			if s.values[a][value] == 0 {
				if s.distinct == mostValues {
					s.unlisted++
					continue
				}
				s.distinct++
			}
			s.values[a][value]++
		}
	}
	if !capture.HasPixels() {
		return nil, 0
	}
	uid := data.Text(tag.SeriesInstanceUID)
	if into = s.series[uid]; into == nil {
		into = &series{title: strings.TrimSpace(capture.Modality() + " " + data.Text(tag.SeriesDescription))}
		s.series[uid] = into
	}
	into.images++
	isSlice := faces.IsSlices(data) && !strings.Contains(data.Text(tag.DeidentificationMethod), "masked") && !strings.Contains(data.Text(tag.ImageType), "SECONDARY")
	switch {
	case s.pictures == mostPictures, isSlice && into.images > firstSlices && into.images%everyNthSlice != 0:
		return nil, 0
	case isSlice:
		s.pictures++
		return into, sliceSide
	}
	s.pictures++
	return into, pictureSide
}

func lacksSUV(data *dicom.DataSet) bool {
	if data.Text(tag.Modality) != "PT" || data.PixelElement() == nil || data.Text(tag.Units) == "GML" {
		return false
	}
	drug := data.Item(tag.RadiopharmaceuticalInformationSequence)
	return data.Text(tag.PatientWeight) == "" || drug.Text(tag.RadionuclideTotalDose) == "" ||
		drug.Text(tag.RadiopharmaceuticalStartTime) == "" && len(drug.Text(tag.RadiopharmaceuticalStartDateTime)) <= len("YYYYMMDD")
}

var wordInBinary = regexp.MustCompile(`[A-Za-z][[:print:]]*[A-Za-z]{4}[[:print:]]*`)

// collect finds the distinct values of one file. It leaves out numbers, and the UIDs that are new or the standard's.
func collect(d *dicom.DataSet, found map[attribute]map[string]bool) error {
	for i := range d.Elements {
		e := &d.Elements[i]
		for _, item := range e.Items {
			if err := collect(item, found); err != nil {
				return err
			}
		}
		kind, values, err := valuesOf(e)
		if err != nil {
			return err
		}
		a := attribute{kind, dicom.Name(e.Tag)}
		if e.Tag.IsPrivate() && !e.Tag.IsPrivateCreator() {
			a.name += " " + d.Text(e.Tag.Creator())
		}
		for _, value := range values {
			if found[a] == nil {
				found[a] = map[string]bool{}
			}
			found[a][value] = true
		}
	}
	return nil
}

func valuesOf(e *dicom.Element) (section, []string, error) {
	switch {
	case e.IsEmpty():
	case e.VR == dicom.UI:
		return identifiers, slices.DeleteFunc(e.Texts(), func(uid string) bool { return dicom.UIDName(uid) != "" || strings.HasPrefix(uid, "2.25.") }), nil
	case e.VR == dicom.DA || e.VR == dicom.DT || e.VR == dicom.TM || e.VR == dicom.AS:
		return dates, []string{e.Text()}, nil
	case (e.VR == dicom.DS || e.VR == dicom.IS) && strings.Trim(e.Text(), `0123456789+-.eE\ `) == "":
	case e.VR.IsText():
		return words, []string{e.Text()}, nil
	case e.Tag.IsPrivate() && e.VR.IsBinary():
		start, err := io.ReadAll(io.LimitReader(e.Data().Open(), binaryRead))
		return binaryWords, wordInBinary.FindAllString(string(start), -1), err
	}
	return words, nil, nil
}

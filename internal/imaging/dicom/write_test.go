package dicom

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

func TestWriteSpellsEachSyntax(t *testing.T) {
	data := new(DataSet).SetText(tag.Modality, "CT").SetText(tag.PatientName, "AB^C").SetInt(tag.Rows, 258)
	for syntax, body := range map[Syntax][]byte{ExplicitLittle: explicitBody, ImplicitLittle: implicitBody, ExplicitBig: bigBody} {
		written := mustWrite(t, &File{Data: data, Syntax: syntax})
		metaLength, _ := mustRead(t, written).Meta.Int(tag.FileMetaInformationGroupLength)
		if !bytes.HasPrefix(written, append(make([]byte, 128), "DICM"...)) || !bytes.Equal(written[144+metaLength:], body) {
			t.Errorf("%s: wrong preamble, group length or data set", syntax)
		}
	}
}

func TestWriteSwapsBulkWords(t *testing.T) {
	data := new(DataSet).SetText(tag.Modality, "CT").SetBytes(tag.PixelData, bytes.Repeat([]byte{1, 2}, writeBufferSize))
	little := mustRead(t, mustWrite(t, &File{Data: data}))
	little.Syntax = ExplicitBig
	if !bytes.HasSuffix(mustWrite(t, little), bytes.Repeat([]byte{2, 1}, writeBufferSize)) {
		t.Error("the words were not swapped")
	}
}

func TestWriteKeepsAValueTooLongForItsVR(t *testing.T) {
	contour := strings.Repeat(`1.5\`, 20_000) + "22"
	data := new(DataSet).SetText(tag.Modality, "RTSTRUCT").SetText(tag.ContourData, contour)
	if mustRead(t, mustWrite(t, &File{Data: data})).Data.Text(tag.ContourData) != contour {
		t.Error("the value changed")
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, io.ErrShortWrite }

func TestWriteReportsAFailingWriter(t *testing.T) {
	pixels := BulkOf(make([]byte, 3*writeBufferSize))
	for _, syntax := range []Syntax{ExplicitLittle, Deflated} {
		file := File{Data: new(DataSet).Put(Element{Tag: tag.PixelData, VR: OW, Bulk: &pixels}), Syntax: syntax}
		if err := file.Write(fullDisk{}); !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("%s: %v", syntax, err)
		}
	}
}

func TestPixelsChecksItsDescription(t *testing.T) {
	data := new(DataSet).SetInt(tag.Rows, 2).SetInt(tag.Columns, 2).SetInt(tag.BitsAllocated, 16)
	if _, err := data.Pixels(); !errors.Is(err, ErrNoPixels) {
		t.Errorf("without pixels: %v", err)
	}
	if pixels, err := data.SetBytes(tag.PixelData, make([]byte, 10)).Pixels(); err != nil || pixels.Data.Size() != 8 {
		t.Errorf("with padding: %v", err)
	}
	if _, err := data.SetInt(tag.NumberOfFrames, 2).Pixels(); !errors.Is(err, ErrPixelLayout) {
		t.Errorf("with a frame missing: %v", err)
	}
}

var ordinary = slices.DeleteFunc(slices.Collect(Attributes()), func(a Attribute) bool {
	return a.Tag <= tag.Modality || a.Tag.Element() == 0 || a.signedWithPixels || a.Tag.Group() > tag.PixelData.Group()
})

func drawDataSet(t *rapid.T, depth int) *DataSet {
	data := new(DataSet)
	for _, a := range rapid.SliceOfN(rapid.SampledFrom(ordinary), 0, 8).Draw(t, "attributes") {
		e := Element{Tag: a.Tag, VR: a.VR}
		switch {
		case a.VR == SQ:
			for range rapid.IntRange(0, depth).Draw(t, "items") {
				e.Items = append(e.Items, drawDataSet(t, depth-1))
			}
		case a.VR.IsText():
			e.Value = []byte(rapid.StringMatching(`[A-Z0-9^\\é王]{0,20}`).Draw(t, "text"))
		default:
			e.Value = bytes.Repeat(rapid.SliceOfN(rapid.Byte(), 8, 8).Draw(t, "word"), rapid.IntRange(0, 200).Draw(t, "words"))
		}
		data.Put(e)
	}
	return data
}

// flatten lists what a data set holds, whatever its encoding.
func flatten(data *DataSet) (flat []string) {
	for e := range data.All() {
		value := e.Text()
		if bulk := e.Data(); !e.VR.IsText() {
			if bulk.BigEndian {
				bulk = bulk.swapped(e.VR.wordSize())
			}
			raw, _ := io.ReadAll(bulk.Open())
			value = string(raw)
		}
		if e.Tag != tag.SpecificCharacterSet {
			flat = append(flat, e.Tag.String()+e.VR.String()+strings.Repeat("*", len(e.Items))+value)
		}
	}
	return flat
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		syntax := rapid.SampledFrom([]Syntax{ImplicitLittle, ExplicitLittle, ExplicitBig, Deflated}).Draw(t, "syntax")
		data := drawDataSet(t, 3).SetText(tag.Modality, "CT")
		var written bytes.Buffer
		if err := (&File{Data: data, Syntax: syntax}).Write(&written); err != nil {
			t.Fatal(err)
		}
		file, err := readBytes(written.Bytes())
		if err != nil || file.Syntax != syntax || !slices.Equal(flatten(file.Data), flatten(data)) {
			t.Fatalf("the data set changed (%v)", err)
		}
		// A cut file is bad input, or else has fewer attributes: it is never the same.
		cut, err := readBytes(written.Bytes()[:rapid.IntRange(0, written.Len()-2).Draw(t, "cut")])
		if err != nil && !IsBadInput(err) || err == nil && len(cut.Data.Elements) >= len(file.Data.Elements) {
			t.Fatalf("a cut went unnoticed (%v)", err)
		}
	})
}

func TestUIDFromIsValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if uid := UIDFrom([16]byte(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "bytes"))); !ValidUID(uid) {
			t.Fatalf("made %s", uid)
		}
	})
	for _, uid := range []string{"", "1", "1..2", "1.02", "1.2a", "1." + strings.Repeat("2", 63)} {
		if ValidUID(uid) {
			t.Errorf("accepted %q", uid)
		}
	}
}

package dicom

import (
	"bytes"
	"compress/flate"
	"compress/zlib"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

var (
	explicitBody = slices.Concat(short(tag.Modality, "CS", "CT"), short(tag.PatientName, "PN", "AB^C"), short(tag.Rows, "US", "\x02\x01"))
	implicitBody = slices.Concat(implicit(tag.Modality, "CT"), implicit(tag.PatientName, "AB^C"), implicit(tag.Rows, "\x02\x01"))
	bigBody      = []byte("\x00\x08\x00\x60CS\x00\x02CT\x00\x10\x00\x10PN\x00\x04AB^C\x00\x28\x00\x10US\x00\x02\x01\x02")
	endOfItem    = implicitHead(tag.ItemDelimitationItem, 0)
	endOfItems   = implicitHead(tag.SequenceDelimitationItem, 0)
)

const jpegBaseline Syntax = "1.2.840.10008.1.2.4.50"

func deflate(data []byte, zlibHeader bool) []byte {
	var out bytes.Buffer
	var w io.WriteCloser = zlib.NewWriter(&out)
	if !zlibHeader {
		w, _ = flate.NewWriter(&out, flate.BestSpeed)
	}
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}

var encodings = map[string]struct {
	file []byte
	want Syntax
}{
	"explicit":                    {part10(ExplicitLittle, explicitBody), ExplicitLittle},
	"implicit":                    {part10(ImplicitLittle, implicitBody), ImplicitLittle},
	"big-endian":                  {part10(ExplicitBig, bigBody), ExplicitBig},
	"deflated":                    {part10(Deflated, deflate(explicitBody, false)), Deflated},
	"deflated with a zlib header": {part10(Deflated, deflate(explicitBody, true)), Deflated},
	"no preamble":                 {part10(ExplicitLittle, explicitBody)[128:], ExplicitLittle},
	"no preamble or magic":        {part10(ExplicitLittle, explicitBody)[132:], ExplicitLittle},
	"no meta, implicit":           {implicitBody, ImplicitLittle},
	"no meta, big-endian":         {bigBody, ExplicitBig},
	"implicit called explicit":    {part10(ExplicitLittle, implicitBody), ImplicitLittle},
	"explicit called implicit":    {part10(ImplicitLittle, explicitBody), ExplicitLittle},
	"explicit called deflated":    {part10(Deflated, explicitBody), ExplicitLittle},
	"little-endian called big":    {part10(ExplicitBig, explicitBody), ExplicitLittle},
	"zeros after the end":         {part10(ExplicitLittle, explicitBody, make([]byte, 30)), ExplicitLittle},
	"out of order, with a repeat": {part10(ExplicitLittle, explicitBody[10:], explicitBody[:10], short(tag.Modality, "CS", "MR")), ExplicitLittle},
}

func TestReadTrustsTheBytes(t *testing.T) {
	for name, c := range encodings {
		t.Run(name, func(t *testing.T) {
			file := mustRead(t, c.file)
			rows, _ := file.Data.Int(tag.Rows)
			if file.Syntax != c.want || file.Data.Text(tag.Modality) != "CT" || file.Data.Text(tag.PatientName) != "AB^C" || rows != 258 {
				t.Errorf("read %d elements in %s, with %d rows", len(file.Data.Elements), file.Syntax, rows)
			}
		})
	}
}

var sequences = map[string][]byte{
	"with lengths": long(tag.AnatomicRegionSequence, "SQ", implicit(tag.Item, explicitBody)),
	"with delimiters": slices.Concat(longHead(tag.AnatomicRegionSequence, "SQ", undefinedLength),
		implicitHead(tag.Item, undefinedLength), explicitBody, endOfItem, endOfItems),
	"without the item's delimiter": slices.Concat(longHead(tag.AnatomicRegionSequence, "SQ", undefinedLength),
		implicitHead(tag.Item, undefinedLength), explicitBody, endOfItems),
	"as UN":                long(tag.AnatomicRegionSequence, "UN", implicit(tag.Item, implicitBody)),
	"as UN, left explicit": long(tag.AnatomicRegionSequence, "UN", implicit(tag.Item, explicitBody)),
	"as UN, with delimiters": slices.Concat(longHead(tag.AnatomicRegionSequence, "UN", undefinedLength),
		implicit(tag.Item, implicitBody), endOfItems),
}

func TestReadSequences(t *testing.T) {
	for name, sequence := range sequences {
		t.Run(name, func(t *testing.T) {
			data := mustRead(t, part10(ExplicitLittle, sequence, short(tag.PatientID, "LO", "42"))).Data
			if data.Item(tag.AnatomicRegionSequence).Text(tag.PatientName) != "AB^C" || data.Text(tag.PatientID) != "42" {
				t.Error("lost the item, or what follows it")
			}
		})
	}
}

func nested(depth int) []byte {
	var data []byte
	for range depth {
		data = long(tag.ContentSequence, "SQ", implicit(tag.Item, data))
	}
	return part10(ExplicitLittle, explicitBody, data)
}

func TestReadRefusesBadInput(t *testing.T) {
	start := part10(ExplicitLittle)
	for name, c := range map[string]struct {
		file []byte
		want error
		says string
	}{
		"empty":            {nil, ErrEmpty, ""},
		"text":             {bytes.Repeat([]byte("not DICOM "), 30), ErrUnknownType, ""},
		"meta alone":       {start, ErrCutShort, "offset 160"},
		"cut in a value":   {slices.Concat(start, explicitBody[:20]), ErrCutShort, "offset 170, bytes missing 2"},
		"a length of 2 GB": {slices.Concat(start, explicitBody, longHead(tag.PixelData, "OW", 1<<31)), ErrCutShort, "offset 192"},
		"a stray item":     {slices.Concat(start, explicitBody, implicit(tag.Item, "")), ErrMalformed, "offset 192"},
		"a value past its item": {slices.Concat(start, long(tag.AnatomicRegionSequence, "SQ", implicit(tag.Item, explicitBody[:20])), explicitBody),
			ErrMalformed, "longer than the item"},
		"too deep":    {nested(MaxDepth + 1), ErrTooDeep, "limit 64"},
		"too long":    {slices.Concat(start, explicitBody, long(tag.TextValue, "UT", make([]byte, MaxValueLength+2))), ErrValueTooLong, "offset 192"},
		"cut deflate": {part10(Deflated, deflate(explicitBody, false)[:12]), ErrCutShort, ""},
		"bad deflate": {part10(Deflated, bytes.Repeat([]byte{0xFF}, 20)), ErrMalformed, "deflated data is corrupt"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := readBytes(c.file); !errors.Is(err, c.want) || !IsBadInput(err) || !strings.Contains(err.Error(), c.says) {
				t.Errorf("got %v, want %v with %q", err, c.want, c.says)
			}
		})
	}
	mustRead(t, nested(MaxDepth))
}

func TestMemoryAndInflationAreBounded(t *testing.T) {
	many := long(tag.ContentSequence, "SQ", bytes.Repeat(implicit(tag.Item, ""), 100))
	p := newParser(bytes.NewReader(many), int64(len(many)))
	p.budget = 50 * entryCost
	if _, err := p.readDataSet(layout{}, p.size, false); !errors.Is(err, ErrHeaderTooLarge) {
		t.Errorf("100 items in room for 50: %v", err)
	}
	bomb := deflate(make([]byte, 1<<20), false)
	p = newParser(bytes.NewReader(bomb), int64(len(bomb)))
	p.maxInflated = 1<<20 - 1
	if err := p.inflate(); !errors.Is(err, ErrInflatedTooLarge) {
		t.Errorf("one byte over the limit: %v", err)
	}
}

// A failingSource has data, and then an error where more should be.
type failingSource struct{ data []byte }

func (s failingSource) ReadAt(p []byte, offset int64) (int, error) {
	if offset+int64(len(p)) > int64(len(s.data)) {
		return 0, io.ErrClosedPipe
	}
	return copy(p, s.data[offset:]), nil
}

func TestBulkDataIsNotReadUntilItIsWritten(t *testing.T) {
	const pixels = 1 << 30
	head := part10(ExplicitLittle, explicitBody, longHead(tag.PixelData, "OW", pixels))
	file, err := Read(failingSource{append(head, make([]byte, windowSize)...)}, int64(len(head))+pixels)
	if err != nil {
		t.Fatal(err)
	}
	if err := file.Write(io.Discard); !errors.Is(err, ErrSource) || IsBadInput(err) {
		t.Errorf("a failing source gave %v", err)
	}
}

func fragments(items ...string) []byte {
	data := longHead(tag.PixelData, "OB", undefinedLength)
	for _, item := range items {
		data = append(data, implicit(tag.Item, item)...)
	}
	return append(data, endOfItems...)
}

func TestFragmentsPassThrough(t *testing.T) {
	pixels := fragments("\x00\x00\x00\x00\x16\x00\x00\x00", "abcd", "ef", "gh")
	file := mustRead(t, part10(jpegBaseline, explicitBody, pixels))
	if starts := file.Data.Get(tag.PixelData).Encapsulated.FrameStarts; file.Syntax != jpegBaseline || !slices.Equal(starts, []int{0, 2}) {
		t.Errorf("%s with frames at %v", file.Syntax, starts)
	}
	if !bytes.HasSuffix(mustWrite(t, file), pixels) {
		t.Error("the fragments or their table changed")
	}
	misnamed := mustRead(t, part10(ExplicitLittle, explicitBody, fragments("", "\xFF\xD8\xFF\xC0\x00\x02")))
	if misnamed.Syntax != jpegBaseline {
		t.Errorf("JPEG frames under a native syntax were read as %s", misnamed.Syntax)
	}
}

func TestAPadAfterAFragmentOfOddLengthIsPassedOver(t *testing.T) {
	padded := bytes.Replace(fragments("", "abc"), []byte("abc"), []byte("abc\x00"), 1)
	got := mustRead(t, part10(jpegBaseline, explicitBody, padded)).Data.Get(tag.PixelData).Encapsulated.Fragments
	if len(got) != 1 || got[0].Length != 3 {
		t.Errorf("the fragments are %v", got)
	}
}

// The bytes are the examples of PS3.5 Annexes H to K, or parts of them.
func TestCharacterSets(t *testing.T) {
	for _, c := range []struct{ set, raw, want string }{
		{"ISO_IR 100", "Buc^J\xe9r\xf4me", "Buc^Jérôme"},
		{"ISO IR 100", "J\xe9r\xf4me", "Jérôme"},
		{"", "J\xe9r\xf4me", "Jérôme"},
		{"ISO_IR 192", "王^小東", "王^小東"},
		{"ISO_IR 144", "\xbb\xee\xda\xe1", "Люкс"},
		{"ISO_IR 126", "\xc4\xe9\xef\xed", "Διον"},
		{"GB18030", "\xcd\xf5^\xd0\xa1\xb6\xab", "王^小东"},
		{`\ISO 2022 IR 87`, "Yamada=\x1b$B;3ED\x1b(B^\x1b$BB@O:\x1b(B", "Yamada=山田^太郎"},
		{`ISO 2022 IR 13\ISO 2022 IR 87`, "\xd4\xcf\xc0\xde=\x1b$B;3ED\x1b(J", "ﾔﾏﾀﾞ=山田"},
		{`\ISO 2022 IR 149`, "Hong=\x1b$)C\xc8\xab^\x1b$)C\xb1\xe6\xb5\xbf", "Hong=홍^길동"},
	} {
		inner := long(tag.ContentSequence, "SQ", implicit(tag.Item, short(tag.PersonName, "PN", c.raw)))
		file := mustRead(t, part10(ExplicitLittle, short(tag.SpecificCharacterSet, "CS", c.set), inner))
		again := mustRead(t, mustWrite(t, file)).Data
		if again.Item(tag.ContentSequence).Text(tag.PersonName) != c.want || again.Text(tag.SpecificCharacterSet) != utf8Term {
			t.Errorf("%q: did not come back as %q in UTF-8", c.set, c.want)
		}
	}
}

func TestReinterpretGivesAPrivateValueItsVR(t *testing.T) {
	unknown := Element{Tag: tag.New(0x0019, 0x1001), VR: UN, Value: implicit(tag.Item, implicitBody)}
	if typed, err := unknown.Reinterpret(SQ); err != nil || typed.Items[0].Text(tag.Modality) != "CT" {
		t.Errorf("as a sequence: %v", err)
	}
	unknown.Value = []byte("no sequence here")
	if _, err := unknown.Reinterpret(SQ); !IsBadInput(err) {
		t.Errorf("text as a sequence: %v", err)
	}
}

func TestAPrivateSyntaxIsNeverGuessedAt(t *testing.T) {
	image := func(bits byte) []byte {
		return slices.Concat(implicit(tag.Modality, "CT"), implicit(tag.Rows, "\x01\x00"), implicit(tag.Columns, "\x01\x00"),
			implicit(tag.BitsAllocated, []byte{bits, 0}), implicit(tag.PixelData, "abcd"))
	}
	for bits, want := range map[byte]string{8: "abcd", 16: "badc"} {
		if written := mustWrite(t, mustRead(t, part10(GEPrivate, image(bits)))); !bytes.HasSuffix(written, []byte(want)) {
			t.Errorf("GE's pixels of %d bits became %q", bits, written[len(written)-4:])
		}
	}
	for _, stored := range [][]byte{part10(GEPrivate, image(32)), part10("1.3.6.1.4.1.99.2", image(16))} {
		file := mustRead(t, stored)
		_, err := file.Data.Pixels()
		if !file.HasUnknownSyntax() || !errors.Is(err, ErrUnknownSyntax) || !errors.Is((&File{Data: file.Data}).Write(io.Discard), ErrUnknownSyntax) {
			t.Errorf("%s was taken as known: %v", file.Syntax, err)
		}
	}
	if _, err := readBytes(part10("1.3.6.1.4.1.99.2", []byte("a stream of some other kind"))); !errors.Is(err, ErrUnknownSyntax) {
		t.Errorf("one that cannot be parsed: %v", err)
	}
}

func TestABareDataSetWithTheMagicInAValueIsRead(t *testing.T) {
	for _, rest := range []string{"", " and more "} {
		const head = 8
		value := strings.Repeat("x", 128-head) + "DICM" + rest
		bare := slices.Concat([]byte{8, 0, 8, 0, byte(len(value)), 0, 0, 0}, []byte(value), []byte("\x08\x00\x60\x00\x02\x00\x00\x00CT"))
		file := Must(Read(bytes.NewReader(bare), int64(len(bare))))
		if file.Data.Text(tag.ImageType) != strings.TrimSpace(value) || file.Data.Text(tag.Modality) != "CT" {
			t.Error("the data set was read from the wrong place")
		}
		// The same bytes as a preamble change nothing.
		var whole bytes.Buffer
		Must(0, (&File{Data: new(DataSet).SetText(tag.Modality, "MR")}).Write(&whole))
		copy(whole.Bytes(), bare[:128])
		if Must(Read(bytes.NewReader(whole.Bytes()), int64(whole.Len()))).Data.Text(tag.Modality) != "MR" {
			t.Error("a preamble was read as a data set")
		}
	}
}

package codestream

import (
	"bytes"
	"encoding/binary"
	"errors"
	"image"
	"image/jpeg"
	"io"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

const secret = "ROE^JANE"

func segment(marker byte, payload string) string {
	return string(binary.BigEndian.AppendUint16([]byte{0xFF, marker}, uint16(len(payload)+2))) + payload
}

func box(kind, payload string) string {
	return string(binary.BigEndian.AppendUint32(nil, uint32(len(payload)+8))) + kind + payload
}

func plainJPEG(t testing.TB) string {
	picture := image.NewGray(image.Rect(0, 0, 32, 32))
	for i := range picture.Pix {
		picture.Pix[i] = byte(i * i)
	}
	var out strings.Builder
	if err := jpeg.Encode(&out, picture, nil); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

var adobe = segment(jpegseg.Adobe, "Adobe\x00\x64\x00\x00\x00\x00\x00")

// taintedJPEG has the secret in every place where a JPEG frame has room for it.
func taintedJPEG(t testing.TB) string {
	plain := plainJPEG(t)
	return plain[:2] + segment(jpegseg.JFIF, "JFIF\x00\x01\x01\x00\x00\x01\x00\x01\x01\x01"+secret) +
		segment(jpegseg.JFIF+1, "Exif\x00\x00\xFF\xD8\xFF\xD9"+secret) + secret + adobe + segment(jpegseg.SPIFF, secret) + segment(0xEF, secret) +
		plain[2:len(plain)-2] + segment(jpegseg.Comment, secret) + "\xFF\xD9" + secret
}

// The coded data of these two is made up: nothing here decodes it.
const codedData = "\x12\xFF\x7F\x34\xFF\x64\x00\x08keepme"

var (
	taintedLS = "\xFF\xD8" + segment(jpegseg.SPIFF, "mrfx\x01") + segment(0xF7, "\x08\x00\x01\x00\x01\x01\x01\x11\x00") + segment(jpegseg.Comment, secret) +
		segment(jpegseg.Scan, "\x01\x01\x00\x00\x00\x00") + codedData + "\xFF\xD9"
	taintedJ2K = "\xFF\x4F" + segment(0x51, strings.Repeat("\x00", 39)) + segment(j2kComment, "\x00\x01"+secret) +
		tilePart(true) + tilePart(false) + "\xFF\xD9" + secret
	taintedJP2 = box("jP  ", "\r\n\x87\n") + box("xml ", secret) + box("jp2h", "header") + box("jp2c", taintedJ2K) + box("uuid", secret)
)

func tilePart(withLength bool) string {
	rest := segment(j2kComment, "\x00\x01"+secret) + "\xFF\x93" + codedData
	length := make([]byte, 4)
	if withLength {
		binary.BigEndian.PutUint32(length, uint32(12+len(rest)))
	}
	return segment(startOfTilePart, "\x00\x00"+string(length)+"\x00\x01") + rest
}

func clean(fragments ...string) (string, error) {
	var pixels dicom.Encapsulated
	for _, fragment := range fragments {
		pixels.Fragments = append(pixels.Fragments, dicom.BulkOf([]byte(fragment)))
	}
	_, err := Clean(&pixels)
	var out strings.Builder
	for _, fragment := range pixels.Fragments {
		if _, err := io.Copy(&out, fragment.Open()); err != nil {
			return "", err
		}
	}
	return out.String(), err
}

func TestACleanedJPEGDecodesTheSame(t *testing.T) {
	cleaned, err := clean(taintedJPEG(t))
	if err != nil || strings.Contains(cleaned, secret) || strings.Contains(cleaned, "Exif") || !strings.Contains(cleaned, adobe) {
		t.Fatalf("kept the wrong segments (%v)", err)
	}
	got, err := jpeg.Decode(strings.NewReader(cleaned))
	if want, _ := jpeg.Decode(strings.NewReader(plainJPEG(t))); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("the picture changed (%v)", err)
	}
	if same, err := clean(plainJPEG(t) + "\xFF"); err != nil || same != plainJPEG(t)+"\xFF" {
		t.Errorf("changed a frame with nothing to clean (%v)", err)
	}
}

func TestOtherFormatsKeepWhatDecodingNeeds(t *testing.T) {
	for frame, needed := range map[string]string{taintedLS: "mrfx\x01", taintedJ2K: "\xFF\x93", taintedJP2: "jp2hheader"} {
		cleaned, err := clean(frame)
		if err != nil || strings.Contains(cleaned, secret) || !strings.Contains(cleaned, needed) ||
			strings.Count(cleaned, codedData) != strings.Count(frame, codedData) {
			t.Errorf("%q became %q (%v)", frame, cleaned, err)
		}
	}
}

func TestFragmentsMayBeCutAnywhere(t *testing.T) {
	frames := []string{taintedJPEG(t), taintedLS, taintedJ2K, taintedJP2}
	rapid.Check(t, func(t *rapid.T) {
		var fragments []string
		var want string
		for _, frame := range rapid.SliceOfN(rapid.SampledFrom(frames), 1, 4).Draw(t, "frames") {
			alone, _ := clean(frame)
			cut := rapid.IntRange(0, len(frame)).Draw(t, "cut")
			fragments, want = append(fragments, frame[:cut], frame[cut:]), want+alone
		}
		if got, err := clean(fragments...); err != nil || got != want {
			t.Fatalf("cleaned otherwise than frame by frame (%v)", err)
		}
	})
}

func TestWhatCannotBeFollowedIsOpaque(t *testing.T) {
	for _, frame := range []string{"\x00\x00\x01\xB3 a video", "\xFF\xD8\xFF\xE1\x40\x00" + secret, taintedJP2[:20], jp2Signature} {
		if _, err := clean(frame); !errors.Is(err, ErrOpaque) {
			t.Errorf("%q: %v", frame, err)
		}
	}
}

func FuzzClean(f *testing.F) {
	for _, frame := range []string{taintedJPEG(f), taintedLS, taintedJ2K, taintedJP2} {
		f.Add([]byte(frame), []byte(frame[:20]))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		given := string(first) + string(second)
		cleaned, err := clean(string(first), string(second))
		if err != nil && !errors.Is(err, ErrOpaque) || len(cleaned) != len(given) {
			t.Fatalf("%d bytes became %d (%v)", len(given), len(cleaned), err)
		}
		for i := range len(given) {
			if cleaned[i] != given[i] && bytes.IndexByte([]byte("\x00\x01 free\xFE"), cleaned[i]) < 0 {
				t.Fatalf("byte %d is neither kept nor blank", i)
			}
		}
	})
}

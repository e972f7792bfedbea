package photo

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"image"
	"image/color"
	"image/jpeg"
	"image/png"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

const marker = "CANARY"

// corner is 32 by 16 and dark, with a white top left corner.
func corner() *image.Gray {
	picture := image.NewGray(image.Rect(0, 0, 32, 16))
	for i := range 64 {
		picture.SetGray(i%8, i/8, color.Gray{Y: 255})
	}
	return picture
}

func sampleEXIF(orientation byte) []byte {
	return (&exif{binary.BigEndian, []field{
		{retainable["Make"], typeText, []byte("Acme\x00" + marker)},
		{orientationField, typeShort, []byte{0, orientation}},
		{fieldID{imageDirectory, 0x013B}, typeText, []byte(marker + "\x00")},
		{retainable["ISO"], typeShort, []byte{0, 200}},
		{fieldID{cameraDirectory, 0xA431}, typeText, []byte(marker + "\x00")},
	}}).encode()
}

func sampleProfile() []byte {
	profile := make([]byte, profileHeaderSize)
	copy(profile[16:], "RGB XYZ "+marker)
	copy(profile[36:], "acsp"+marker)
	return append(profile, "\x00\x00\x00\x02desc\x00\x00\x00\x9C\x00\x00\x00\x06rTRC\x00\x00\x00\xA2\x00\x00\x00\x04"+marker+"curv"...)
}

// samples returns a JPEG and a PNG file with the marker wherever each has room for one.
func samples(orientation byte) map[Kind][]byte {
	var plainJPEG, plainPNG bytes.Buffer
	Must(0, errors.Join(jpeg.Encode(&plainJPEG, corner(), nil), png.Encode(&plainPNG, corner())))
	segments := appendSegment(nil, jpegseg.JFIF, []byte("JFIF\x00\x01\x01\x00\x00\x01\x00\x01\x02\x01"+marker))
	for _, kind := range []byte{0xE1, 0xE2, 0xED, 0xFE} {
		segments = appendSegment(segments, kind, []byte(marker))
	}
	jpegBody := plainJPEG.Bytes()[2 : plainJPEG.Len()-2]
	jpegBody = slices.Concat(segments, jpegBody, appendSegment(nil, 0xFE, []byte(marker)), []byte("\xFF\xD9"+marker))

	pngBody := plainPNG.Bytes()[len(pngMagic):]
	_, _, compressed := nextChunk(pngBody[headerSize:])
	pngBody = appendChunk(slices.Clone(pngBody[:headerSize]), "IDAT", slices.Concat(compressed, []byte(marker)))
	for _, name := range []string{"tEXt", "iTXt", "tIME", "prVt", "IEND"} {
		pngBody = appendChunk(pngBody, name, []byte(marker))
	}
	return map[Kind][]byte{
		JPEG: assembleJPEG(jpegBody, sampleEXIF(orientation), sampleProfile()),
		PNG:  assemblePNG(append(pngBody, marker...), appendChunk(nil, "gAMA", []byte{0, 0, 0xB1, 0x8F}), sampleEXIF(orientation), sampleProfile()),
	}
}

func TestCleaningKeepsPixelsColourAndRetainedFieldsAlone(t *testing.T) {
	for kind, file := range samples(1) {
		clean := Must(Parse(file, []string{"make", "ISO", "Artist"})).Clean()
		again := Must(Parse(clean, Retainable()))
		if bytes.Contains(clean, []byte(marker)) || bytes.Contains(again.profile, []byte(marker)) || !bytes.Contains(again.profile, []byte("curv")) {
			t.Errorf("%s: the marker is left, or the colour is gone", kind)
		}
		if fields := again.exif.fields; len(fields) != 2 || string(fields[0].value) != "Acme\x00" || fields[1].value[1] != 200 {
			t.Errorf("%s: retained %v", kind, fields)
		}
		if before, _, err := image.Decode(bytes.NewReader(file)); err == nil && !reflect.DeepEqual(before, Must(again.Decode())) {
			t.Errorf("%s: the pixels changed", kind)
		}
		if kind == PNG && (!bytes.Contains(clean, []byte("gAMA")) || !reflect.DeepEqual(Must(again.Decode()), image.Image(corner()))) {
			t.Error("the PNG lost its gamma or its pixels")
		}
	}
}

func TestEveryOrientationComesOutUpright(t *testing.T) {
	// Where the stored top left corner is shown.
	for orientation, want := range map[byte]image.Point{1: {0, 0}, 2: {31, 0}, 3: {31, 15}, 4: {0, 15}, 5: {0, 0}, 6: {15, 0}, 7: {15, 31}, 8: {0, 31}} {
		parsed := Must(Parse(Must(Parse(samples(orientation)[JPEG], nil)).Clean(), nil))
		picture := Must(parsed.Decode())
		for name, file := range map[string][]byte{"clean": parsed.Clean(), "lossless": Must(parsed.Lossless(picture)), "derived": Must(parsed.Derive(picture, 99))} {
			shown := Must(Must(Parse(file, nil)).Decode())
			if red, _, _, _ := shown.At(want.X, want.Y).RGBA(); red < 0xE000 || (shown.Bounds().Dx() == 16) != (orientation >= 5) {
				t.Errorf("orientation %d, %s: the corner is not at %v", orientation, name, want)
			}
		}
	}
}

func TestMasksAndDerivatives(t *testing.T) {
	parsed := Must(Parse(samples(1)[PNG], nil))
	masked := Must(Must(Parse(Must(parsed.Lossless(Mask(Must(parsed.Decode()), []image.Rectangle{image.Rect(0, 0, 8, 7)}))), nil)).Decode())
	want := corner()
	clear(want.Pix[:7*want.Stride])
	if !reflect.DeepEqual(masked, image.Image(want)) {
		t.Error("the mask is not the only change")
	}
	if size := Must(Parse(Must(parsed.Derive(masked, 8)), nil)).size; size != image.Pt(8, 4) {
		t.Errorf("the derivative is %v", size)
	}
}

func TestCutAndHugePhotosAreRefused(t *testing.T) {
	for kind, file := range samples(1) {
		clean := Must(Parse(file, nil)).Clean()
		for length := range clean {
			if _, err := Parse(clean[:length], nil); !errors.Is(err, ErrDamaged) {
				t.Fatalf("%s cut at %d: %v", kind, length, err)
			}
		}
	}
	huge := appendChunk([]byte(pngMagic), "IHDR", []byte{0, 1, 0, 0, 0, 1, 0, 0, 8, 0, 0, 0, 0})
	if _, err := Parse(huge, nil); !errors.Is(err, pixels.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestExiftoolFindsNothingInTheCorpusPhotos(t *testing.T) {
	exiftool, dir := testenv.Program(t, "exiftool"), t.TempDir()
	var cleaned int
	for _, path := range Must(filepath.Glob(filepath.Join(testenv.Shared(t, "corpus", "photos"), "*.[jp][pn]g"))) {
		Must(0, os.WriteFile(filepath.Join(dir, filepath.Base(path)), Must(Parse(Must(os.ReadFile(path)), nil)).Clean(), 0o600))
		cleaned++
	}
	var files []map[string]any
	Must(0, json.Unmarshal(Must(exec.CommandContext(t.Context(), exiftool, "-json", "-G1", "-a", "-u", "-n", "-ee", dir).Output()), &files))
	// What describes the file on disk, the coding of its pixels, and its colour.
	harmless := []string{"SourceFile", "ExifTool:ExifToolVersion", "System:", "File:", "JFIF:", "Adobe:", "PNG", "ICC", "Composite:ImageSize", "Composite:Megapixels", "IFD0:Orientation"}
	for _, fields := range files {
		name := filepath.Base(fields["SourceFile"].(string))
		for key, value := range fields {
			names := strings.Contains(key, "Comment") || strings.HasPrefix(key, "ICC") && strings.HasSuffix(key, "Description") && value != "-"
			if names || !slices.ContainsFunc(harmless, func(prefix string) bool { return strings.HasPrefix(key, prefix) }) {
				t.Errorf("%s keeps %s", name, key)
			}
		}
		if name == "landscape_6.jpg" && fields["IFD0:Orientation"] != 6.0 {
			t.Errorf("%s has lost its orientation", name)
		}
	}
	if cleaned == 0 || len(files) != cleaned {
		t.Errorf("exiftool read %d of %d photos", len(files), cleaned)
	}
}

func FuzzParse(f *testing.F) {
	for _, file := range samples(6) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		parsed, err := Parse(file, Retainable())
		if err != nil {
			return
		}
		if again, err := Parse(parsed.Clean(), Retainable()); err != nil || !bytes.Equal(again.Clean(), parsed.Clean()) {
			t.Errorf("cleaning twice differs from cleaning once: %v", err)
		}
	})
}

func FuzzMetadata(f *testing.F) {
	f.Add(sampleEXIF(6))
	f.Add(sampleProfile())
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed := parseEXIF(data)
		parsed.keepOnly(Retainable())
		if again := parseEXIF(parsed.encode()); !reflect.DeepEqual(again.fields, parsed.fields) {
			t.Errorf("wrote %v, and read %v", parsed.fields, again.fields)
		}
		if profile := cleanProfile(data); len(profile) <= maxProfileSize && !bytes.Equal(cleanProfile(profile), profile) {
			t.Error("a clean profile changed")
		}
	})
}

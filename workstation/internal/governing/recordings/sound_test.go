package recordings

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/rings"
)

func TestPiecesOfASoundJoinUpToTheWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		samples := bytes.Repeat(rapid.SliceOfN(rapid.Byte(), 14, 14).Draw(t, "pattern"), rapid.IntRange(0, 4000).Draw(t, "repeats"))
		file := append([]byte(synthetic.WAVHeader), samples...)
		sound, cut := Must(ReadSound(bytes.NewReader(file), int64(len(file)))), rapid.Float64Range(-1, 5).Draw(t, "cut")
		var joined []byte
		for _, span := range [][2]float64{{0, cut}, {cut, math.Inf(1)}} {
			var piece bytes.Buffer
			Must(0, sound.WriteWAV(&piece, span[0], span[1]))
			size := func(at int) int { return int(binary.LittleEndian.Uint32(piece.Bytes()[at:])) }
			if size(4) != piece.Len()-8 || size(40) != piece.Len()-44 || size(40)%2 != 0 {
				t.Fatalf("a piece of %d bytes says %d and %d", piece.Len(), size(4), size(40))
			}
			joined = append(joined, piece.Bytes()[44:]...)
		}
		if !bytes.Equal(joined, samples) || sound.Seconds() != float64(len(samples))/16000 {
			t.Fatalf("%d of %d bytes, in %v seconds", len(joined), len(samples), sound.Seconds())
		}
	})
}

func FuzzSound(f *testing.F) {
	f.Add([]byte(synthetic.WAVHeader+"some sound"), 0.0001)
	f.Add([]byte("YUV4MPEG2 W2 H2"), math.NaN())
	f.Fuzz(func(t *testing.T, file []byte, from float64) {
		sound, err := ReadSound(bytes.NewReader(file), int64(len(file)))
		var piece bytes.Buffer
		if err == nil && (sound.WriteWAV(&piece, from, from+1) != nil || piece.Len() > len(file)) {
			t.Errorf("a piece has %d of %d bytes", piece.Len(), len(file))
		}
	})
}

func TestAnAnswerThatDoesNotFitIsRefused(t *testing.T) {
	for _, answer := range []string{
		``, `{}`, `Loading the model`, `{"segments": [{"start": 2, "end": 1}]}`, `{"segments": [{"start": -1}]}`,
		`{"segments": [{"end": 4000}]}`, `{"segments": [{"speaker": 2}]}`, `{"profile": "not base64"}`,
	} {
		_, err := readTranscript([]byte(answer), []rings.ID{rings.NewID()}, 4)
		if _, profileErr := readProfile([]byte(answer)); !errors.Is(err, errAnswer) || !errors.Is(profileErr, errAnswer) {
			t.Errorf("%s: %v, %v", answer, err, profileErr)
		}
	}
}

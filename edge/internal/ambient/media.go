package ambient

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// ErrStream reports a stream that cannot be read.
var ErrStream = fault.New("bad_stream", "the stream is not of a form that this zone takes",
	"send 16-bit PCM WAV to an audio zone, and 8-bit YUV4MPEG2, grey or 4:2:0, to a camera zone")

// A medium reads a raw stream one unit at a time: a frame, or a tenth of a second of sound.
type medium interface {
	// next reads one unit through buffer. Sound is copied to tap, and a picture never
	// is. It returns how long the unit lasts, or io.EOF if the stream ended before it.
	next(source io.Reader, buffer []byte, tap func(*sound, []byte)) (time.Duration, error)
	// level returns the measure of the units since it was last called.
	level() (rings.Code, float64)
}

// stream passes size bytes through buffer in even pieces, and wipes each.
func stream(source io.Reader, buffer []byte, size int, use func([]byte)) (read int, err error) {
	for read < size && err == nil {
		var n int
		n, err = io.ReadFull(source, buffer[:min(size-read, len(buffer)&^1)])
		use(buffer[:n])
		clear(buffer[:n])
		read += n
	}
	return read, err
}

const (
	maxHeaderBytes = 4 << 10
	unitsPerSecond = 10
	silence        = -96.0 // dBFS: less than one step of 16 bits
)

// sound is a WAV stream. Its declared length is ignored, as a live source cannot know it.
type sound struct {
	format          []byte
	rate, blockSize int
	squares         float64
	samples         int
}

func openSound(source io.Reader) (medium, error) {
	source = io.LimitReader(source, maxHeaderBytes)
	var riff [12]byte
	if _, err := io.ReadFull(source, riff[:]); err != nil || string(riff[:4]) != "RIFF" || string(riff[8:]) != "WAVE" {
		return nil, ErrStream
	}
	var format []byte
	for {
		var head [8]byte
		if _, err := io.ReadFull(source, head[:]); err != nil {
			return nil, ErrStream
		}
		if string(head[:4]) == "data" {
			return soundOf(format)
		}
		size := int64(binary.LittleEndian.Uint32(head[4:]))
		chunk, _ := io.ReadAll(io.LimitReader(source, size+size%2)) // if it is cut, so is the next head
		if string(head[:4]) == "fmt " {
			format = chunk
		}
	}
}

func soundOf(format []byte) (medium, error) {
	const pcm, extensible, plainSize, subformatAt = 1, 0xfffe, 16, 24
	if len(format) < plainSize {
		return nil, ErrStream
	}
	number := func(at int) int { return int(binary.LittleEndian.Uint16(format[at:])) }
	isPCM := number(0) == pcm || number(0) == extensible && len(format) >= subformatAt+2 && number(subformatAt) == pcm
	channels, rate := number(2), binary.LittleEndian.Uint32(format[4:])
	if !isPCM || number(14) != 16 || channels < 1 || channels > 8 || rate < 1000 || rate > 192_000 {
		return nil, ErrStream
	}
	return &sound{format: format, rate: int(rate), blockSize: 2 * channels}, nil
}

// header starts a recording of the stream.
func (s *sound) header() []byte {
	const unknownLength = "\xff\xff\xff\xff"
	head := binary.LittleEndian.AppendUint32([]byte("RIFF"+unknownLength+"WAVEfmt "), uint32(len(s.format)))
	return append(append(head, s.format...), "data"+unknownLength...)
}

func (s *sound) next(source io.Reader, buffer []byte, tap func(*sound, []byte)) (time.Duration, error) {
	read, err := stream(source, buffer, s.rate/unitsPerSecond*s.blockSize, func(piece []byte) {
		tap(s, piece)
		for ; len(piece) >= 2; piece = piece[2:] {
			sample := float64(int16(binary.LittleEndian.Uint16(piece))) / -math.MinInt16
			s.squares, s.samples = s.squares+sample*sample, s.samples+1
		}
	})
	return time.Duration(read/s.blockSize) * time.Second / time.Duration(s.rate), err
}

func (s *sound) level() (rings.Code, float64) {
	decibels := max(silence, 10*math.Log10(s.squares/float64(max(1, s.samples))))
	s.squares, s.samples = 0, 0
	return "sound_level", math.Round(decibels*10) / 10
}

const (
	gridSide = 16
	// noticeable is the change in a cell's mean level, of 255, that counts as motion.
	noticeable  = 8
	longestSide = 8192
	frameMark   = "FRAME"
)

// video is a YUV4MPEG2 stream. Of a frame it keeps only the mean level of each cell of a grid.
type video struct {
	width, height, chroma int
	interval              time.Duration
	previous              *[gridSide * gridSide]int
	motion                float64
}

func openVideo(source io.Reader) (medium, error) {
	line, err := readLine(source)
	fields := strings.Fields(string(line))
	if err != nil || len(fields) == 0 || fields[0] != "YUV4MPEG2" {
		return nil, ErrStream
	}
	parameters := map[byte]string{'C': "420"}
	for _, field := range fields[1:] {
		parameters[field[0]] = field[1:]
	}
	number := func(text string, most int) int {
		n, parseErr := strconv.Atoi(text)
		if parseErr != nil || n < 1 || n > most {
			err = ErrStream
			return 1
		}
		return n
	}
	frames, seconds, _ := strings.Cut(parameters['F'], ":")
	v := &video{width: number(parameters['W'], longestSide), height: number(parameters['H'], longestSide)}
	v.interval = time.Duration(number(seconds, 1e7)) * time.Second / time.Duration(number(frames, 1e7))
	switch parameters['C'] {
	case "mono":
	case "420", "420jpeg", "420mpeg2", "420paldv":
		v.chroma = 2 * ((v.width + 1) / 2) * ((v.height + 1) / 2)
	default:
		err = ErrStream
	}
	if err != nil || min(v.width, v.height) < gridSide || v.interval < time.Millisecond || v.interval > time.Second {
		return nil, ErrStream
	}
	return v, nil
}

// readLine reads a byte at a time, so that no picture is left in a buffer outside Ring 0.
func readLine(source io.Reader) (line []byte, err error) {
	for next := make([]byte, 1); !bytes.HasSuffix(line, []byte("\n")); line = append(line, next[0]) {
		if len(line) == maxHeaderBytes {
			return nil, ErrStream
		}
		if _, err := io.ReadFull(source, next); err != nil {
			return nil, err
		}
	}
	return line, nil
}

func (v *video) next(source io.Reader, buffer []byte, _ func(*sound, []byte)) (time.Duration, error) {
	line, err := readLine(source)
	if err != nil {
		return 0, err
	}
	if !bytes.HasPrefix(line, []byte(frameMark)) {
		return 0, ErrStream
	}
	var sums, counts [gridSide * gridSide]int
	var x, y int
	_, err = stream(source, buffer, v.width*v.height+v.chroma, func(piece []byte) {
		for i := 0; i < len(piece) && y < v.height; i++ {
			cell := y*gridSide/v.height*gridSide + x*gridSide/v.width
			sums[cell], counts[cell] = sums[cell]+int(piece[i]), counts[cell]+1
			if x++; x == v.width {
				x, y = 0, y+1
			}
		}
	})
	if err != nil {
		return 0, err
	}
	var changed float64
	for cell := range sums {
		sums[cell] /= counts[cell]
		if v.previous != nil && max(sums[cell]-v.previous[cell], v.previous[cell]-sums[cell]) >= noticeable {
			changed++
		}
	}
	v.previous, v.motion = &sums, max(v.motion, changed/float64(len(sums)))
	return v.interval, nil
}

func (v *video) level() (rings.Code, float64) {
	motion := v.motion
	v.motion = 0
	return "motion", motion
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

package features

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"image"
	"io"
	"math"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/platform/confined"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const (
	protocolVersion = 1
	defaultTimeout  = time.Minute
	defaultMemory   = 8 << 30
	maxInputBytes   = 2 << 30
	maxAnswerBytes  = 256 << 20
)

// Why a capture that the model should have seen is held.
var (
	ErrModelFailed = fault.New("model_failed", "the model failed, or passed its limit of time, memory or size",
		"fix the model or raise its limits in [gate.model], then retry the move")
	ErrAnswer = fault.New("model_answer", "the model's answer does not fit what [gate.model] declares",
		"fix the model or its declaration, then retry the move")
)

var errCommand = fault.New("bad_setting", "gate.model.command is not a program that this user may run",
	"give its full path, and then its arguments, as a list")

// A Model is the operator's own program, and all that it may answer.
type Model struct {
	// Command is the program and its arguments. Without it there is no model.
	Command []string `toml:"command"`
	// Version goes with its answers. Raise it when the model changes. 0 means 1.
	Version int `toml:"version"`
	// Modalities limits what it is shown. Empty means every image.
	Modalities  []string      `toml:"modalities"`
	Timeout     time.Duration `toml:"timeout"`
	MemoryBytes int64         `toml:"memory_bytes"`
	Numbers     []Number      `toml:"numbers"`
	Embeddings  []Embedding   `toml:"embeddings"`
	Masks       []Mask        `toml:"masks"`
}

// Check refuses a model that could not run, or whose answers could not be checked.
func (m *Model) Check() error {
	if len(m.Command) == 0 && len(m.Numbers)+len(m.Embeddings)+len(m.Masks) == 0 {
		return nil
	}
	if len(m.Command) == 0 {
		return errCommand
	}
	if _, err := exec.LookPath(m.Command[0]); err != nil {
		return errCommand.About(m.Command[0])
	}
	return m.checkSchema()
}

// Takes reports whether the model is shown images of this modality.
func (m *Model) Takes(modality string) bool {
	return len(m.Command) > 0 && (len(m.Modalities) == 0 ||
		slices.ContainsFunc(m.Modalities, func(taken string) bool { return strings.EqualFold(taken, modality) }))
}

// request is the first line of the model's input. It holds no text from the capture.
type request struct {
	Version int        `json:"version"`
	Columns int        `json:"columns"`
	Rows    int        `json:"rows"`
	Frames  int        `json:"frames"`
	Samples int        `json:"samples"`
	Unit    rings.Code `json:"unit"`
	Spacing []float64  `json:"pixel_spacing,omitempty"`
}

// AskModel is [Model.Ask] for a capture, with masks painted black.
func AskModel(ctx context.Context, m *Model, capture *parsed.Capture, masks []image.Rectangle, found *Found) error {
	decoded, err := capture.Image(ctx)
	if err != nil {
		return err
	}
	return m.Ask(ctx, Source{Data: capture.Data(), Image: decoded, Masks: masks}, &found.Features)
}

// Ask runs the model on an image, and adds its checked answer to found.
func (m *Model) Ask(ctx context.Context, s Source, found *policy.Features) error {
	asked := request{
		Version: protocolVersion, Columns: s.Image.Columns, Rows: s.Image.Rows, Frames: s.Image.Frames, Samples: 1,
		Unit: unitOf(s).name, Spacing: slicestack.ForFrame(s.Data, 0, tag.PixelMeasuresSequence).Floats(tag.PixelSpacing),
	}
	if !isGrey(s.Image) {
		asked.Samples = 3
	}
	if 4*int64(asked.Samples)*asked.pixels() > maxInputBytes {
		return ErrModelFailed.With("limit of input in bytes", maxInputBytes)
	}
	output, err := confined.Command{
		Program: m.Command[0], Args: m.Command[1:], MaxOutput: maxAnswerBytes,
		Timeout: cmp.Or(m.Timeout, defaultTimeout), Memory: cmp.Or(m.MemoryBytes, defaultMemory),
	}.Stream(ctx, func(w io.Writer) error { return writeInput(ctx, w, asked, s) })
	if errors.Is(err, confined.ErrFailed) || errors.Is(err, confined.ErrMissing) {
		return ErrModelFailed.Because(err)
	}
	if err != nil {
		return err
	}
	return m.accept(output, asked, found)
}

func (r request) pixels() int64 { return int64(r.Columns) * int64(r.Rows) * int64(r.Frames) }

func writeInput(ctx context.Context, w io.Writer, asked request, s Source) error {
	out := bufio.NewWriterSize(w, 1<<16)
	if err := json.NewEncoder(out).Encode(asked); err != nil {
		return err
	}
	row, rgb := make([]float64, asked.Columns*asked.Samples), make([]uint8, 3*asked.Columns)
	var encoded []byte
	err := s.eachFrame(ctx, func(index int, frame *pixels.Frame) error {
		by := scale{slope: 1}
		if asked.Samples == 1 {
			by = scaleOf(s.Data, index)
		}
		for y := range asked.Rows {
			if asked.Samples == 1 {
				frame.Row(row, y, 0)
			} else {
				frame.ColourRow(rgb, y)
				for i, level := range rgb {
					row[i] = float64(level)
				}
			}
			encoded = encoded[:0]
			for _, stored := range row {
				encoded = binary.LittleEndian.AppendUint32(encoded, math.Float32bits(float32(by.apply(stored))))
			}
			if _, err := out.Write(encoded); err != nil {
				return err
			}
		}
		return nil
	})
	return cmp.Or(err, out.Flush())
}

package recordings

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os/exec"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/confined"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	protocolVersion = 1
	maxAnswerBytes  = 16 << 20
	maxProfileBytes = 1 << 20

	defaultTimeout     = 30 * time.Minute
	defaultMemory      = 8 << 30
	defaultProfileDays = 365
	longestProfileDays = 3653
)

var (
	errSetting = fault.New("bad_setting", "speech.command must be a program that this user may run, speech.profile_days at most 3653, and no limit below 0",
		"give the program's full path, and then its arguments, as a list")
	errFailed = fault.New("speech_failed", "the speech program failed, or passed its limit of time, memory or size",
		"ask the operator to mend it or to raise its limits, and try again")
	errAnswer = fault.New("speech_answer", "the speech program's answer is not in the form that the manual gives", "ask the operator to mend it, and try again")
)

// Config is the section [speech] of the settings.
type Config struct {
	// Command is the operator's own program and its arguments. Without it there are no transcripts and no voice profiles.
	Command     []string      `toml:"command"`
	Timeout     time.Duration `toml:"timeout"`
	MemoryBytes int64         `toml:"memory_bytes"`
	// ProfileDays is how long a voice profile is kept.
	ProfileDays int `toml:"profile_days"`
}

// Check refuses a program that could not run. It is no method, since Config is part of the public settings.
func Check(cfg Config) error {
	if cfg.Timeout < 0 || cfg.MemoryBytes < 0 || cfg.ProfileDays < 0 || cfg.ProfileDays > longestProfileDays {
		return errSetting
	}
	if len(cfg.Command) > 0 {
		if _, err := exec.LookPath(cfg.Command[0]); err != nil {
			return errSetting
		}
	}
	return nil
}

// request is the first line of the program's input, and a WAV file follows. It names no one.
type request struct {
	Version  int        `json:"version"`
	Task     rings.Code `json:"task"`
	Profiles [][]byte   `json:"profiles,omitempty"`
}

func ask(ctx context.Context, cfg Config, asked request, sound Sound, from, to float64) ([]byte, error) {
	asked.Version = protocolVersion
	output, err := confined.Command{
		Program: cfg.Command[0], Args: cfg.Command[1:], MaxOutput: maxAnswerBytes,
		Timeout: cmp.Or(cfg.Timeout, defaultTimeout), Memory: cmp.Or(cfg.MemoryBytes, defaultMemory),
	}.Stream(ctx, func(w io.Writer) error { return cmp.Or(json.NewEncoder(w).Encode(asked), sound.WriteWAV(w, from, to)) })
	if errors.Is(err, confined.ErrFailed) || errors.Is(err, confined.ErrMissing) {
		return nil, errFailed
	}
	return output, err
}

// readTranscript checks an answer. Its speakers are numbered from 1, in the order of the profiles that the program was given.
func readTranscript(output []byte, speakers []rings.ID, seconds float64) (wire.Transcript, error) {
	// Programs pad the sound to whole windows, and so may end a segment after it.
	const padding = 30
	var answer struct {
		Segments []struct {
			Start, End float64
			Speaker    int
			Text       string
		}
	}
	if json.Unmarshal(output, &answer) != nil || answer.Segments == nil {
		return wire.Transcript{}, errAnswer
	}
	transcript, numbered := wire.Transcript{Version: protocolVersion, Segments: []wire.Utterance{}}, append([]rings.ID{{}}, speakers...)
	for _, s := range answer.Segments {
		if s.Start < 0 || s.End < s.Start || s.End > seconds+padding || s.Speaker < 0 || s.Speaker >= len(numbered) {
			return wire.Transcript{}, errAnswer
		}
		transcript.Segments = append(transcript.Segments, wire.Utterance{Start: min(s.Start, seconds), End: min(s.End, seconds), Speaker: numbered[s.Speaker], Text: strings.TrimSpace(s.Text)})
	}
	return transcript, nil
}

func readProfile(output []byte) ([]byte, error) {
	var answer struct{ Profile []byte }
	if json.Unmarshal(output, &answer) != nil || len(answer.Profile) == 0 || len(answer.Profile) > maxProfileBytes {
		return nil, errAnswer
	}
	return answer.Profile, nil
}

// Package privacycmd is the commands of a privacy officer: patients, consent,
// destinations, retention, holds and erasure, through the workstation's API.
// A shell keeps its history on disk, so whatever names a person is read from standard input.
package privacycmd

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/charmap"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{patientCommand(), consentCommand(), destinationCommand(), archiveCommand(), explainCommand(), retentionCommand(), holdCommand(), erasureCommand(), studyCommand(), gatesCommand(), vocabularyCommand()}
}

// A dateFlag is a day in UTC. With through set it stands for that day's end.
type dateFlag struct {
	into    *time.Time
	through bool
}

var errDate = errors.New("write a date as YYYY-MM-DD")

func (dateFlag) Type() string   { return "date" }
func (dateFlag) String() string { return "" }

func (d dateFlag) Set(text string) error {
	day, err := time.Parse(time.DateOnly, text)
	if err != nil {
		return errDate
	}
	if *d.into = day; d.through {
		*d.into = day.AddDate(0, 0, 1)
	}
	return nil
}

// lastDay is the reverse of a [dateFlag] with through set.
func lastDay(until time.Time) string {
	if until.IsZero() {
		return ""
	}
	return until.UTC().Add(-time.Nanosecond).Format(time.DateOnly)
}

var errCode = fault.New("bad_code", "a type or a name is a lower-case word, such as cloud_storage", "")

func parseCode(text string) (code rings.Code, err error) {
	if code.UnmarshalText([]byte(strings.ReplaceAll(strings.ToLower(text), "-", "_"))) != nil || code == "" {
		return "", cli.Usage(errCode)
	}
	return code, nil
}

var (
	errRead  = fault.New("input_file", "cannot read the file", "check its path")
	errLarge = fault.New("input_too_large", "the file is past its limit", "split it")
	errWrite = fault.New("output_file", "cannot make the file", "name a new file, in a folder that can be written")
)

// readFile reads a file, or standard input for "-".
func readFile(c apicommand.Call, path string, limit int64) ([]byte, error) {
	source := c.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, errRead.Because(err)
		}
		defer file.Close()
		source = file
	}
	content, err := io.ReadAll(io.LimitReader(source, limit+1))
	if err != nil {
		return nil, errRead.Because(err)
	}
	if int64(len(content)) > limit {
		return nil, errLarge.With("bytes", limit)
	}
	return content, nil
}

// readText reads a text file as Notepad or a shell may have saved it.
func readText(c apicommand.Call, path string, limit int64) (string, error) {
	content, err := readFile(c, path, limit)
	if err != nil {
		return "", err
	}
	fallback := transform.Transformer(transform.Nop)
	if !utf8.Valid(content) {
		fallback = charmap.Windows1252.NewDecoder()
	}
	text, _, err := transform.String(textunicode.BOMOverride(fallback), string(content))
	return strings.ReplaceAll(text, "\r\n", "\n"), fault.Wrap(err, "decode the file")
}

// save writes an answer to a new file that only this user can read, whole or not at all.
func save(c apicommand.Call, path, route string) error {
	return saveAnswer(c, path, http.MethodGet, route, nil)
}

func saveAnswer(c apicommand.Call, path, method, route string, request any) error {
	var failure error
	err := durable.Create(path, func(w io.Writer) error {
		failure = c.Do(method, route, request, w)
		return failure
	})
	if failure == nil && err != nil {
		return errWrite.Because(err)
	}
	return failure
}

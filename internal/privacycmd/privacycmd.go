// Package privacycmd is the commands of a privacy officer: patients, consent,
// destinations, retention, holds and erasure, through the workstation's API.
// A shell keeps its history on disk, so whatever names a person is read from standard input.
package privacycmd

import (
	"encoding"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/charmap"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/cli"
	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/remote"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{patientCommand(), consentCommand(), destinationCommand(), archiveCommand(), explainCommand(), retentionCommand(), holdCommand(), erasureCommand()}
}

// A call is one run of a command.
type call struct {
	*cobra.Command
	station *remote.Workstation
	args    []string
	// ids are the first arguments, parsed.
	ids []rings.ID
}

func (c call) do(method, path string, request, answer any) error {
	return c.station.Call(c.Command, method, path, request, answer)
}

// say prints a line, if err is nil.
func (c call) say(err error, format string, values ...any) error {
	if err == nil {
		fmt.Fprintf(c.OutOrStdout(), format+"\n", values...)
	}
	return err
}

// A group is a command whose subcommands call one workstation.
type group struct {
	*cobra.Command
	station *remote.Workstation
}

func newGroup(use, short, example string) group {
	command, station := remote.Group(use, short, example)
	return group{command, station}
}

// add makes a subcommand that takes the arguments named in use, of which the first so many are ids.
func (g group) add(use, short string, ids int, run func(call) error) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(len(strings.Fields(use)) - 1), RunE: g.runner(ids, run)}
	g.AddCommand(command)
	return command
}

func (g group) runner(ids int, run func(call) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		c := call{Command: command, station: g.station, args: args}
		for _, arg := range args[:min(ids, len(args))] {
			id, err := remote.ParseID(arg)
			if err != nil {
				return err
			}
			c.ids = append(c.ids, id)
		}
		return run(c)
	}
}

func require(command *cobra.Command, flags ...string) {
	for _, flag := range flags {
		_ = command.MarkFlagRequired(flag) // fails only for a flag that does not exist
	}
}

// A table prints users' text as text: nothing in a cell can move the cursor or start a column.
type table struct{ *tabwriter.Writer }

func (c call) table(titles ...any) table {
	t := table{tabwriter.NewWriter(c.OutOrStdout(), 0, 0, 2, ' ', 0)}
	if len(titles) > 0 {
		t.row(titles...)
	}
	return t
}

func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		switch value := cell.(type) {
		case time.Time:
			if !value.IsZero() {
				texts[i] = value.UTC().Format(time.DateTime)
			}
		case rings.ID:
			if !value.IsZero() {
				texts[i] = value.String()
			}
		case *wire.Reason:
			if value != nil {
				texts[i] = value.Why + " [" + string(value.Code) + "]"
			}
		default:
			texts[i] = fmt.Sprint(cell)
		}
		texts[i] = strings.Map(func(r rune) rune {
			if !unicode.IsGraphic(r) {
				return ' '
			}
			return r
		}, texts[i])
	}
	fmt.Fprintln(t, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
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

// A textFlag is an id or a code.
type textFlag struct{ encoding.TextUnmarshaler }

func (textFlag) Type() string            { return "string" }
func (textFlag) String() string          { return "" }
func (f textFlag) Set(text string) error { return f.UnmarshalText([]byte(text)) }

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
func (c call) readFile(path string, limit int64) ([]byte, error) {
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
func (c call) readText(path string, limit int64) (string, error) {
	content, err := c.readFile(path, limit)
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
func (c call) save(path, route string) error {
	var failure error
	err := durable.Create(path, func(w io.Writer) error {
		failure = c.do(http.MethodGet, route, nil, w)
		return failure
	})
	if failure == nil && err != nil {
		return errWrite.Because(err)
	}
	return failure
}

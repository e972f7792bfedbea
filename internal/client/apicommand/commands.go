package apicommand

import (
	"encoding"
	"fmt"
	"net/url"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A Call is one run of a command.
type Call struct {
	*cobra.Command
	station *Workstation
	// Words are the arguments, and IDs the first of them, parsed.
	Words []string
	IDs   []rings.ID
}

// Do is [Workstation.Call].
func (c Call) Do(method, path string, request, answer any) error {
	return c.station.Call(c.Command, method, path, request, answer)
}

// Address is [Workstation.Address].
func (c Call) Address() (*url.URL, error) { return c.station.Address() }

// Say prints a line, if err is nil.
func (c Call) Say(err error, format string, values ...any) error {
	if err == nil {
		fmt.Fprintf(c.OutOrStdout(), format+"\n", values...)
	}
	return err
}

// Commands is a command whose subcommands call one workstation.
type Commands struct {
	*cobra.Command
	station *Workstation
}

// NewCommands returns a command that has none yet.
func NewCommands(use, short, example string) Commands {
	command, station := Group(use, short, example)
	return Commands{command, station}
}

// Add makes a subcommand that takes the arguments named in use, of which the first so many are ids.
func (g Commands) Add(use, short string, ids int, run func(Call) error) *cobra.Command {
	command := &cobra.Command{Use: use, Short: short, Args: cobra.ExactArgs(len(strings.Fields(use)) - 1), RunE: g.Runner(ids, run)}
	g.AddCommand(command)
	return command
}

// Runner returns what runs a command whose first so many arguments are ids.
func (g Commands) Runner(ids int, run func(Call) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		c := Call{Command: command, station: g.station, Words: args}
		for _, arg := range args[:min(ids, len(args))] {
			id, err := ParseID(arg)
			if err != nil {
				return err
			}
			c.IDs = append(c.IDs, id)
		}
		return run(c)
	}
}

// A Table prints users' text as text: nothing in a cell can move the cursor or start a column.
type Table struct{ *tabwriter.Writer }

// Table starts a table, with a first row if one is given.
func (c Call) Table(titles ...any) Table {
	t := Table{tabwriter.NewWriter(c.OutOrStdout(), 0, 0, 2, ' ', 0)}
	if len(titles) > 0 {
		t.Row(titles...)
	}
	return t
}

// Row adds a row. Times are shown in UTC, and what is unset as nothing.
func (t Table) Row(cells ...any) {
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

// A TextFlag takes an id or a code.
type TextFlag struct{ encoding.TextUnmarshaler }

// Type implements pflag.Value.
func (TextFlag) Type() string { return "string" }

// String implements pflag.Value.
func (TextFlag) String() string { return "" }

// Set implements pflag.Value.
func (f TextFlag) Set(text string) error { return f.UnmarshalText([]byte(text)) }

// Package plan is the release file: who is in a release, its columns, their roles and the thresholds.
package plan

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// MaxBytes bounds a release file, with its hierarchies when it is sent.
const MaxBytes = 512 << 10

// DefaultK holds where neither the file nor the tenant gives one.
const DefaultK = 11

// The kinds of release.
const (
	Cohort    = "cohort"
	Aggregate = "aggregate"
)

// The roles of a cohort's columns, then of an aggregate's.
const (
	Quasi     = "quasi"
	Sensitive = "sensitive"
	Keep      = "keep"

	Group   = "group"
	Measure = "measure"
	Time    = "time"
)

// The types of a column.
const (
	Category = "category"
	Number   = "number"
	Date     = "date"
	Age      = "age"
	Birth    = "birth"
	ZIP      = "zip"
	// Day is the day, week or month of a date, in a column of its own.
	Day = "day"
)

// What a table gives, whether or not its statistics list them.
const (
	Count   = "count"
	Total   = "total"
	Percent = "percent"
)

// What a table can give for each measure.
const (
	Mean      = "mean"
	Sum       = "sum"
	Quantiles = "quantiles"
	Histogram = "histogram"
	Trend     = "trend"
)

// A Plan is one release file. docs/reference/releases.md describes each key.
type Plan struct {
	Title       string `toml:"title" json:"title"`
	Description string `toml:"description" json:"description,omitempty"`
	Licence     string `toml:"licence" json:"licence"`
	Credit      string `toml:"credit" json:"credit,omitempty"`
	Kind        string `toml:"kind" json:"kind"`
	K           int    `toml:"k" json:"k,omitempty"`
	Rounding    int    `toml:"rounding" json:"rounding,omitempty"`
	// Epsilon, if set, makes an aggregate differentially private. A person then counts in MaxGroups groups of a table.
	Epsilon   float64 `toml:"epsilon" json:"epsilon,omitempty"`
	MaxGroups int     `toml:"max_groups" json:"max_groups,omitempty"`
	// ExpertDetermination says who has found that dates finer than years may go out.
	ExpertDetermination string `toml:"expert_determination" json:"expert_determination,omitempty"`
	// OnlyNew leaves out of a cohort the rows that its earlier editions had.
	OnlyNew bool `toml:"only_new" json:"only_new,omitempty"`
	// RangeColumns adds to a cohort the ends of its ranges, unless it is false.
	RangeColumns *bool `toml:"range_columns" json:"range_columns,omitempty"`

	Cohort  Source   `toml:"cohort" json:"cohort"`
	Columns []Column `toml:"columns" json:"columns"`
	Tables  []Table  `toml:"tables" json:"tables,omitempty"`
}

// A Source says which rows a release is made from.
type Source struct {
	Table     string              `toml:"table" json:"table,omitempty"`
	Subject   string              `toml:"subject" json:"subject,omitempty"`
	Where     map[string][]string `toml:"where" json:"where,omitempty"`
	MaxRows   int                 `toml:"max_rows" json:"max_rows,omitempty"`
	Encoding  string              `toml:"encoding" json:"encoding,omitempty"`
	Sheet     string              `toml:"sheet" json:"sheet,omitempty"`
	DateOrder spreadsheet.Order   `toml:"date_order" json:"date_order,omitempty"`
}

// A Column is one that the release may use. Any other is dropped.
type Column struct {
	Name string `toml:"name" json:"name"`
	Role string `toml:"role" json:"role"`
	Type string `toml:"type" json:"type,omitempty"`
	// Hierarchy names a file, whose rows the command line reads into Levels.
	Hierarchy string     `toml:"hierarchy" json:"hierarchy,omitempty"`
	Levels    [][]string `toml:"levels" json:"levels,omitempty"`
	L         int        `toml:"l" json:"l,omitempty"`
	T         float64    `toml:"t" json:"t,omitempty"`
	Weight    float64    `toml:"weight" json:"weight,omitempty"`
	Bins      []float64  `toml:"bins" json:"bins,omitempty"`
	Period    string     `toml:"period" json:"period,omitempty"`
	// Values are the only groups, and Bounds and TrendBounds the least and the most that a person can put in.
	Values      []Literal `toml:"values" json:"values,omitempty"`
	Bounds      []float64 `toml:"bounds" json:"bounds,omitempty"`
	TrendBounds []float64 `toml:"trend_bounds" json:"trend_bounds,omitempty"`
}

// A Literal is a cell's value, which a file may also write as a number or a truth value.
type Literal string

// UnmarshalText takes a TOML value as it is written.
func (l *Literal) UnmarshalText(text []byte) error {
	*l = Literal(text)
	return nil
}

// UnmarshalJSON takes any value but a list or an object. A null is the missing value.
func (l *Literal) UnmarshalJSON(text []byte) error {
	if bytes.ContainsAny(text[:1], `"[{n`) {
		return json.Unmarshal(text, (*string)(l))
	}
	return l.UnmarshalText(text)
}

// A Table is one grouping of an aggregate.
type Table struct {
	Name       string    `toml:"name" json:"name"`
	By         []string  `toml:"by" json:"by,omitempty"`
	Of         []string  `toml:"of" json:"of,omitempty"`
	Statistics []string  `toml:"statistics" json:"statistics,omitempty"`
	Quantiles  []float64 `toml:"quantiles" json:"quantiles,omitempty"`
}

var (
	errSyntax = fault.New("bad_release_file", "the release file cannot be read as TOML or JSON",
		"compare it with the examples in docs/reference/releases.md; text needs straight quotes")
	errKey  = fault.New("bad_release_file", "the release file has a key that is not known", "compare it with the keys in docs/reference/releases.md")
	errSize = fault.New("release_file_too_large", "the release file is too large", "use smaller hierarchies")
)

// Parse reads a release file in TOML or JSON, and validates it.
func Parse(file []byte) (Plan, error) {
	if len(file) > MaxBytes {
		return Plan{}, errSize.With("most bytes", MaxBytes)
	}
	file, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file)
	if err != nil || !utf8.Valid(file) {
		return Plan{}, errSyntax.About("save it as UTF-8")
	}
	var p Plan
	if bytes.HasPrefix(bytes.TrimSpace(file), []byte("{")) {
		decoder := json.NewDecoder(bytes.NewReader(file))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&p); err != nil {
			return Plan{}, errSyntax.About(err.Error())
		}
	} else if err := toml.NewDecoder(bytes.NewReader(file)).DisallowUnknownFields().Decode(&p); err != nil {
		return Plan{}, explainTOML(err)
	}
	return p, p.Validate()
}

// Canonical returns a release file as the JSON that is stored and sent on, which [Parse] takes.
func Canonical(file []byte) ([]byte, error) {
	p, err := Parse(file)
	if err == nil {
		file, err = json.Marshal(p)
	}
	if err == nil && len(file) > MaxBytes {
		err = errSize.With("most bytes", MaxBytes)
	}
	return file, err
}

func explainTOML(err error) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return errKey.About(strings.Join(unknown.Errors[0].Key(), ".")).With("line", int64(line))
	}
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return errSyntax.With("line", int64(line))
	}
	return errSyntax
}

// With returns the columns that have a role.
func (p Plan) With(role string) []Column {
	return slices.DeleteFunc(slices.Clone(p.Columns), func(c Column) bool { return c.Role != role })
}

// Column returns the column of a name, which has no role if the plan only filters by it.
func (p Plan) Column(name string) Column {
	if i := slices.IndexFunc(p.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return p.Columns[i]
	}
	return Column{Name: name}
}

// Measures returns those that a table describes.
func (p Plan) Measures(t Table) []Column {
	return slices.DeleteFunc(p.With(Measure), func(c Column) bool { return len(t.Of) > 0 && !slices.Contains(t.Of, c.Name) })
}

// Wants reports whether the table lists any of statistics.
func (t Table) Wants(statistics ...string) bool {
	return slices.ContainsFunc(statistics, func(s string) bool { return slices.Contains(t.Statistics, s) })
}

// Points returns the table's quantiles.
func (t Table) Points() []float64 {
	if len(t.Quantiles) == 0 {
		return []float64{0.25, 0.5, 0.75}
	}
	return t.Quantiles
}

// Inputs lists every column that the plan reads.
func (p Plan) Inputs() (names []string) {
	for _, c := range p.Columns {
		names = append(names, c.Name)
	}
	for _, name := range append(slices.Sorted(maps.Keys(p.Cohort.Where)), p.Cohort.Subject) {
		if name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

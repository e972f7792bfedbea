package values

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

var errBad = fault.New("bad", "it is bad", "try again")

type scan struct {
	Name   string
	Pixels []byte
	Rows   int
	ID     rings.ID
	Kind   rings.Code
}

func (*scan) IsPHI()                {}
func (s *scan) Text() string        { return s.Name }
func (s *scan) Size() int           { return s.Rows }
func (s *scan) Get() (string, bool) { return s.Name, true }

type visit struct {
	next    *visit
	Address string
	people  map[int][]*struct{ name phi.Text }
}

func (v visit) First() string { return v.people[0][0].name.Reveal() }

type cycle struct{ next *cycle }

type alias string

func (alias) IsPHI() {}

func byType(lib *safelog.Library, name phi.Text, s scan, v visit, m phi.Marker, all iter.Seq[scan], c cycle) {
	lib.Log(safelog.Info, name)   // want "PHI in a log call"
	lib.Log(safelog.Info, s)      // want "PHI in a log call"
	lib.Log(safelog.Info, &v)     // want "PHI in a log call"
	lib.Log(safelog.Info, m)      // want "PHI in a log call"
	lib.Log(safelog.Info, all)    // want "PHI in a log call"
	_ = fmt.Errorf("of %v", name) // want "PHI in an error"
	lib.Log(safelog.Info, c, phi.Placeholder)
	panic(v) // want "PHI in a panic"
}

func readOut(name phi.Text, s *scan, v visit, a alias) {
	_ = errors.New(name.Reveal())           // want "PHI in an error"
	_ = errBad.About(s.Name)                // want "PHI in an error"
	_ = errBad.About(s.Text())              // want "PHI in an error"
	_ = errBad.About(v.First())             // want "PHI in an error"
	_ = errBad.About(string(a))             // want "PHI in an error"
	_ = fmt.Errorf("%x", s.Pixels[:4])      // want "PHI in an error"
	_ = fmt.Errorf("%c", s.Pixels[0])       // want "PHI in an error"
	_ = errBad.About(phi.Text.Reveal(name)) // want "PHI in an error"

	_ = errBad.About(v.Address)
	_ = errBad.With("rows", int64(s.Rows+s.Size()+len(s.Name)))
	_ = fmt.Errorf("%v %v %v", s.ID, s.Kind, s.Name == "")
	_ = safelog.Bool("empty", name.IsEmpty())
}

func followed(name phi.Text, s *scan) {
	text := name.Reveal()
	var joined = "patient " + text
	_ = errors.New(joined)                                   // want "PHI in an error"
	_ = errors.New(string([]byte(text)))                     // want "PHI in an error"
	_ = errors.New(fmt.Sprintf("%q", strings.ToUpper(text))) // want "PHI in an error"
	_ = errors.New(filepath.Base(text))                      // want "PHI in an error"

	got, found := s.Get()
	_ = fmt.Errorf("%v", got) // want "PHI in an error"
	_ = fmt.Errorf("%v", found)

	for i, word := range strings.Fields(text) {
		_ = errors.New(word) // want "PHI in an error"
		_ = safelog.Int("index", i)
	}

	var boxed any = name
	_ = fmt.Errorf("%v", boxed) // want "PHI in an error"
	switch inside := boxed.(type) {
	case string:
		_ = errors.New(inside) // want "PHI in an error"
	}
	_ = fmt.Errorf("%v", map[string]any{"who": name}) // want "PHI in an error"

	reveal := name.Reveal
	_ = errors.New(reveal()) // want "PHI in an error"
	later := func() string { return text }
	_ = errors.New(later()) // want "PHI in an error"

	names := make(chan string, 1)
	names <- text
	_ = errors.New(<-names) // want "PHI in an error"
}

func againstTheOrder(name phi.Text) {
	var first, second string
	for range 3 {
		_ = errors.New(second) // want "PHI in an error"
		second += first
		first = name.Reveal()
	}
}

func written(name phi.Text, s *scan) {
	var built, printed, clean strings.Builder
	built.WriteString(name.Reveal())
	fmt.Fprint(&printed, s.Name)
	clean.WriteString("fine")
	_ = errors.New(built.String())   // want "PHI in an error"
	_ = errors.New(printed.String()) // want "PHI in an error"
	_ = errors.New(clean.String())

	copied := make([]byte, 8)
	copy(copied[2:], s.Pixels)
	_ = fmt.Errorf("%s", copied) // want "PHI in an error"

	var decoded, note struct{ Who, Step string }
	_ = json.Unmarshal(s.Pixels, &decoded)
	_ = errors.New(decoded.Who) // want "PHI in an error"
	note.Who = name.Reveal()
	_ = fmt.Errorf("%v", note) // want "PHI in an error"
	_ = errors.New(note.Who)   // want "PHI in an error"
	_ = errors.New(note.Step)
}

func parsed(log *safelog.Logger, birth phi.Text) {
	number, _ := strconv.Atoi(birth.Reveal())
	log.Info("seen", safelog.Int("born", number+1)) // want "PHI in a log call"
	_ = errBad.With("born", int64(number))          // want "PHI in an error"
	date, _ := time.Parse(time.DateOnly, birth.Reveal())
	log.Info("seen", safelog.Int("day", date.YearDay())) // want "PHI in a log call"

	_, err := os.Stat(birth.Reveal())
	log.Warn("failed", safelog.Err(fault.Wrap(err, "look")), safelog.Int("length", len(birth.Reveal())))
}

var current phi.Text

func currentName() (int, string) { return 1, current.Reveal() }

func complain(about ...string) error { return errors.New(about[0]) } // want "PHI in an error"

func throughHelpers() {
	count, name := currentName()
	_ = complain("patient", name)
	_ = errBad.With("count", int64(count))
}

type ownError struct{ text string }

func (e *ownError) Error() string { return e.text }

func ownErrors(name phi.Text) []error {
	return []error{
		&ownError{text: name.Reveal()}, // want "PHI in an error"
		&ownError{text: "fixed"},
	}
}

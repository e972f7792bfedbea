package deidcmd

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/subjects"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// examplesShown is how many inputs the summary names for each reason.
const examplesShown = 5

// An account tells the operator what became of the inputs. It is the command's
// result and not a log, so it is the one place that names them.
type account struct {
	w      *bufio.Writer
	json   *json.Encoder // or nil
	counts map[rings.Code]int
	groups []*group
	// costs count the released files by what analysis they have lost, and notes are about patients.
	costs map[rings.Code]int
	notes map[rings.Code]*group
}

// A group is the inputs that were stopped for one reason.
type group struct {
	status, reason rings.Code
	why, next      string
	count          int
	examples       []string
}

type jsonLine struct {
	Input   string       `json:"input"`
	Status  rings.Code   `json:"status"`
	Output  string       `json:"output"`
	Reason  rings.Code   `json:"reason"`
	Detail  string       `json:"detail,omitempty"`
	Capture rings.ID     `json:"capture"`
	Costs   []rings.Code `json:"costs,omitempty"`
	Note    rings.Code   `json:"note,omitempty"`
}

func newAccount(w io.Writer, asJSON bool) *account {
	a := &account{w: bufio.NewWriter(w), counts: map[rings.Code]int{}, costs: map[rings.Code]int{}, notes: map[rings.Code]*group{}}
	if asJSON {
		a.json = json.NewEncoder(a.w)
		a.json.SetEscapeHTML(false)
	}
	return a
}

func (a *account) add(input string, j *outcome) error {
	result := j.result
	a.counts[result.Status]++
	for _, cost := range result.Costs {
		a.costs[cost]++
	}
	if a.json != nil {
		line := jsonLine{input, result.Status, j.output, result.Reason, result.Detail, j.capture, result.Costs, j.note}
		return fault.Wrap(a.json.Encode(line), "print the result")
	}
	if j.note != "" {
		if a.notes[j.note] == nil {
			a.notes[j.note] = &group{status: "noted", reason: j.note, why: subjects.Notes[j.note]}
		}
		a.notes[j.note].add(printable(input))
	}
	if result.Status == deid.StatusReleased {
		return nil
	}
	i := slices.IndexFunc(a.groups, func(g *group) bool { return g.reason == result.Reason })
	if i < 0 {
		why, _, _ := deid.Explain(result.Reason)
		i, a.groups = len(a.groups), append(a.groups, &group{status: result.Status, reason: result.Reason, why: why, next: j.next})
	}
	g, example := a.groups[i], printable(input)
	if detail, repeats := strings.CutPrefix(result.Detail, g.why); repeats && g.why != "" {
		example += detail
	} else if detail != "" {
		example += ": " + detail
	}
	g.add(example)
	return nil
}

func (g *group) add(example string) {
	if g.count++; g.count <= examplesShown {
		g.examples = append(g.examples, example)
	}
}

// costSentences say what analysis the profile has cost.
func (a *account) costSentences() (sentences []string) {
	for _, cost := range slices.Sorted(maps.Keys(a.costs)) {
		why, next, _ := deid.Explain(cost)
		sentences = append(sentences, fmt.Sprintf("In %d of the files, %s (%s)", a.costs[cost], why, next))
	}
	return sentences
}

func (a *account) outcome(profile *deid.Profile) string {
	return fmt.Sprintf("%d released, %d held, %d refused, %d skipped, under the profile %s", a.counts[deid.StatusReleased],
		a.counts[deid.StatusHeld], a.counts[deid.StatusRefused], a.counts[deid.StatusSkipped], profile.Name())
}

// printable keeps a name from an archive from steering the terminal.
func printable(name string) string {
	if strings.ContainsFunc(name, unicode.IsControl) {
		return strconv.Quote(name)
	}
	return name
}

func (a *account) flush() error { return fault.Wrap(a.w.Flush(), "print the result") }

func (a *account) summarize(profile *deid.Profile) error {
	if a.json != nil {
		return nil
	}
	a.groups = slices.AppendSeq(a.groups, maps.Values(a.notes))
	slices.SortFunc(a.groups, func(x, y *group) int { return cmp.Or(cmp.Compare(x.status, y.status), cmp.Compare(x.reason, y.reason)) })
	for _, g := range a.groups {
		fmt.Fprintln(a.w, strings.TrimSuffix(fmt.Sprintf("%d %s (%s): %s", g.count, g.status, g.reason, g.why), ": "))
		for _, example := range g.examples {
			fmt.Fprintln(a.w, "    "+example)
		}
		if more := g.count - len(g.examples); more > 0 {
			fmt.Fprintf(a.w, "    and %d more, which --json lists\n", more)
		}
		if g.status != deid.StatusSkipped && g.next != "" {
			fmt.Fprintln(a.w, "  next: "+g.next)
		}
		fmt.Fprintln(a.w)
	}
	for _, sentence := range a.costSentences() {
		fmt.Fprintln(a.w, sentence+".")
	}
	fmt.Fprintln(a.w, a.outcome(profile))
	if profile.KeepsIdentity() {
		fmt.Fprintln(a.w, "The output still identifies patients: keep it in Ring 1.")
	}
	return a.flush()
}

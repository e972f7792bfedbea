// Package checkup is the findings that each role's doctor reports.
package checkup

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// A Finding is the result of one check.
type Finding struct {
	Check rings.Code `json:"check"`
	// Result is "ok", "warn" or "fail".
	Result rings.Code `json:"result"`
	Detail string     `json:"detail"`
	Next   string     `json:"next,omitempty"`
}

// A List is in the order of the checks.
type List []Finding

// OK notes a check that passed.
func (l *List) OK(check rings.Code, detail string) { *l = append(*l, Finding{check, "ok", detail, ""}) }

// Warn notes something that works, and should be better.
func (l *List) Warn(check rings.Code, detail, next string) {
	*l = append(*l, Finding{check, "warn", detail, next})
}

// Fail notes something that must be mended.
func (l *List) Fail(check rings.Code, detail, next string) {
	*l = append(*l, Finding{check, "fail", detail, next})
}

// Failed notes err, if there is one.
func (l *List) Failed(check rings.Code, err error) bool {
	if err != nil {
		l.Fail(check, fault.Explain(err), fault.HintOf(err))
	}
	return err != nil
}

// Print writes a line for each finding, as text or as JSON, and reports whether all passed.
func (l List) Print(out io.Writer, asJSON bool) (passed bool) {
	for _, finding := range l {
		if asJSON {
			_ = json.NewEncoder(out).Encode(finding) // there is nowhere else to say that the terminal is gone
			continue
		}
		fmt.Fprintf(out, "%-4s  %-11s  %s\n", finding.Result, finding.Check, finding.Detail)
		if finding.Next != "" {
			fmt.Fprintf(out, "%19s%s\n", "", finding.Next)
		}
	}
	return !slices.ContainsFunc(l, func(finding Finding) bool { return finding.Result == "fail" })
}

package deidcmd

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/tracefile"
	"github.com/ringfence/ringfence/internal/formats/tracereport"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

var (
	errNoTrace   = fault.New("trace_file", "cannot open the trace", "name a file that 'ringfence deid --trace' wrote")
	errNoCapture = fault.New("capture_unknown", "the trace has no such capture",
		"give the capture that 'ringfence deid --json' printed, or the name of an output file")
	errReport = fault.New("report_file", "cannot write the report", "name a .pdf file in a folder that exists and that this user may write to")
)

// A query picks from a trace. The zero query picks everything.
type query struct {
	deid.Filter
	capture string
}

// Trace returns the command "trace".
func Trace() *cobra.Command {
	var q query
	command := &cobra.Command{
		Use:   "trace FILE",
		Short: "List the decisions in a trace, or summarize them as a PDF",
		Long: `List what was done to each attribute and why, from a trace that 'ringfence deid
--trace' wrote. A trace holds no values, input names or original UIDs.
FILE may be - for standard input.`,
		Example: `  ringfence trace trace.jsonl --action removed --reason HIPAA_18_NAME
  ringfence trace trace.jsonl --capture 6f1c2a90 --json
  ringfence trace trace.jsonl --report summary.pdf`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.StringVar(&q.capture, "capture", "", "only this capture: its `id`, the start of that, or the path of its output file")
	flags.StringVar(&q.Reason, "reason", "", "only decisions with this reason `code`, such as HIPAA_18_DATE")
	flags.StringVar(&q.Action, "action", "", "only this `action`: removed, replaced, retained, shifted, hashed or masked")
	asJSON := flags.Bool("json", false, "print a line of JSON for each decision, with its checksums")
	pdf := flags.String("report", "", "write a summary to this PDF `file`, in place of the list")
	command.MarkFlagsMutuallyExclusive("json", "report")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := q.Validate(); err != nil {
			return cli.Usage(err)
		}
		trace := command.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return errNoTrace.About(args[0]).Because(err)
			}
			defer file.Close()
			trace = file
		}
		if *pdf == "" {
			return listDecisions(command.OutOrStdout(), trace, q, *asJSON)
		}
		if durable.Inside(*pdf, args[0]) {
			return cli.Usage(errSame)
		}
		return writeReport(*pdf, trace, q)
	}
	return command
}

// each calls visit for the records that q picks, with only the decisions that it picks.
func (q query) each(trace io.Reader, visit func(*tracefile.Record) error) error {
	uid, _, _ := strings.Cut(strings.TrimSuffix(filepath.Base(q.capture), ".dcm"), "-")
	found := q.capture == ""
	err := tracefile.Read(trace, func(r *tracefile.Record) error {
		if !strings.HasPrefix(r.Capture.String(), strings.ToLower(q.capture)) && (uid == "" || r.InstanceUID != uid) {
			return nil
		}
		found = true
		r.Decisions = slices.DeleteFunc(r.Decisions, func(d deid.Decision) bool { return !q.Match(d) })
		return visit(r)
	})
	if err == nil && !found {
		return errNoCapture
	}
	return err
}

type decisionLine struct {
	Capture  rings.ID  `json:"capture"`
	Time     time.Time `json:"timestamp"`
	ScopeUID string    `json:"scope_uid"`
	deid.Decision
}

func listDecisions(w io.Writer, trace io.Reader, q query, asJSON bool) error {
	out := bufio.NewWriter(w)
	encoder := json.NewEncoder(out)
	err := q.each(trace, func(r *tracefile.Record) (err error) {
		if !asJSON && (len(r.Decisions) > 0 || q.Filter == deid.Filter{}) {
			_, err = fmt.Fprintln(out, strings.Join(strings.Fields(
				fmt.Sprint("capture ", r.Capture, " ", r.Time.Format(time.RFC3339), " ", r.Profile, " ", r.Status, " ", r.Reason)), " "))
		}
		for _, d := range r.Decisions {
			if asJSON {
				err = encoder.Encode(decisionLine{r.Capture, r.Time, r.ScopeUID(d), d})
			} else {
				_, err = fmt.Fprintf(out, "  %-8s  %-36s %4d  %-12s  %-31s  %s%s\n", d.Action, d.Target, d.Count, d.Scope, d.Reason, d.Source, ofPixels(d))
			}
		}
		return fault.Wrap(err, "print the decisions")
	})
	return errors.Join(err, fault.Wrap(out.Flush(), "print the decisions"))
}

// checkReportPath finds out before a long run what would otherwise fail after it.
func checkReportPath(path string) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errReport.About(path)
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return errReport.About(path).Because(err)
	}
	return nil
}

func writeReport(path string, trace io.Reader, q query) error {
	if err := checkReportPath(path); err != nil {
		return err
	}
	summary := tracereport.New(q.Filter)
	if err := q.each(trace, func(r *tracefile.Record) error {
		summary.Add(tracereport.File{Time: r.Time, Profile: r.Profile, Status: r.Status, Reason: r.Reason, Decisions: r.Decisions})
		return nil
	}); err != nil {
		return err
	}
	if err := durable.Replace(path, summary.WritePDF); err != nil {
		return errReport.About(path).Because(err)
	}
	return nil
}

// ofPixels returns the rule and the box of a decision on pixels, the box as --mask takes it.
func ofPixels(d deid.Decision) string {
	switch r := d.Region; {
	case r != [4]uint32{}:
		return fmt.Sprintf("  %s %d,%d,%d,%d", d.Rule, r[0], r[1], r[2], r[3])
	case d.Rule != "":
		return "  " + d.Rule
	}
	return ""
}

package demo

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// An account is what happened in one run, for a person to read.
type account struct {
	dir    string
	tenant rings.ID
	roles  *roles

	edge    wire.DeviceStatus
	added   int64 // captures that this run added to Ring 1
	status  wire.Status
	stops   []wire.Stop
	inward  *wire.Reason
	release wire.Release
	// smallGroups were withheld from it, and figures is its CSV file.
	smallGroups []string
	figures     [][]string
}

func (a *account) tell(out io.Writer) {
	for _, section := range []func(io.Writer){a.tellRings, a.tellStops, a.tellRelease, a.tellPlaces} {
		columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		fmt.Fprintln(out)
		section(columns)
		_ = columns.Flush() // there is nowhere else to say that the terminal is gone
	}
	fmt.Fprintln(out)
}

func (a *account) tellRings(out io.Writer) {
	read := a.edge.Files - a.edge.Unreadable - a.edge.Skipped
	fmt.Fprintln(out, "The rings")
	fmt.Fprintf(out, "  Ring 0  memory\t%5d\t%s read: %d new, %d the same as one stored already\n",
		read, plural(read, "file"), min(a.added, read), max(0, read-a.added-a.edge.SetAside))
	fmt.Fprintf(out, "  Ring 1  encrypted PHI\t%5d\t%s, of which %d held and %d refused\n",
		a.status.Ring1, plural(a.status.Ring1, "capture"), a.status.Held, a.status.Refused)
	fmt.Fprintf(out, "  Ring 2  de-identified\t%5d\t%s of headers and features\n", a.status.Ring2, plural(a.status.Ring2, "record"))
	fmt.Fprintf(out, "  Ring 3  public\t%5d\t%s\n", a.status.Ring3, plural(a.status.Ring3, "release"))
}

func (a *account) tellStops(out io.Writer) {
	var lines []string
	add := func(verdict string, count int64, noun string, reason wire.Reason) {
		if count > 0 {
			lines = append(lines, fmt.Sprintf("  %s\t%d %s\t%s [%s]\n", verdict, count, plural(count, noun), reason.Why, reason.Code))
		}
	}
	add("NOT READ", a.edge.Unreadable, "file", wire.Reason{Code: "file_unreadable", Why: "this user may not read it, or it is over 16 GiB"})
	add("SET ASIDE", a.edge.SetAside, "capture", wire.Reason{Code: "capture_rejected", Why: "it is damaged in the edge's spool; the log says more"})
	add("skipped", a.edge.Skipped, "item", wire.Reason{Code: "not_a_plain_file", Why: "a pipe, a device, or a link to a folder or to nothing"})
	for _, stop := range a.stops {
		add(strings.ReplaceAll(string(stop.State), "_", " "), stop.Captures, "capture", stop.Reason)
	}
	if a.inward != nil {
		asked := *a.inward
		asked.Why = "Ring 2 to Ring 1: " + asked.Why
		add("refused", 1, "move", asked)
	}
	add("withheld", int64(len(a.smallGroups)), "group", wire.Reason{
		Code: policy.ReasonGroupTooSmall,
		Why:  fmt.Sprintf("fewer than %d patients: %s", a.roles.cloud.Release.K, strings.Join(a.smallGroups, "; ")),
	})
	if len(lines) == 0 {
		fmt.Fprintln(out, "Nothing was stopped.")
		return
	}
	fmt.Fprint(out, "What was stopped, and why\n", strings.Join(lines, ""))
}

func (a *account) tellRelease(out io.Writer) {
	switch k := a.roles.cloud.Release.K; {
	case a.release.Reason != nil:
		fmt.Fprintf(out, "Nothing was released: %s [%s]\n", a.release.Reason.Why, a.release.Reason.Code)
	case a.figures == nil:
		fmt.Fprintln(out, "The latest release is a summary from an earlier run.")
	default:
		fmt.Fprintf(out, "The release: ordered by the admin, approved by the auditor, signed; groups of at least %d patients\n", k)
		a.tellFigures(out)
	}
}

// tellFigures prints the counts and the means, with a row for each group.
func (a *account) tellFigures(out io.Writer) {
	header := a.figures[0]
	statistic := slices.Index(header, "statistic")
	var groups, names []string
	values := map[[2]string]string{}
	for _, row := range a.figures[1:] {
		// The value has no margin after it in a release from before there was noise.
		kind, measure, value := row[statistic], row[statistic+1], strings.Join(row[statistic+3:], " ± ")
		if kind != "count" && kind != "mean" {
			continue
		}
		group, name := cmp.Or(groupName(row[1:statistic]...), "everyone"), cmp.Or(measure, "patients")
		if !slices.Contains(groups, group) {
			groups = append(groups, group)
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
		values[[2]string{group, name}] = value
	}
	fmt.Fprintf(out, "  %s\t%s\n", strings.Join(header[1:statistic], ", "), strings.Join(names, "\t"))
	for _, group := range groups {
		fmt.Fprint(out, "  ", group)
		for _, name := range names {
			fmt.Fprint(out, "\t", cmp.Or(values[[2]string{group, name}], "-"))
		}
		fmt.Fprintln(out)
	}
}

func groupName(cells ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(cells), func(cell string) bool { return cell == "" || cell == "*" }), ", ")
}

func (a *account) tellPlaces(out io.Writer) {
	fmt.Fprintf(out, "Where the files are, under %s\n", a.dir)
	fmt.Fprintf(out, "  Ring 1\t%s\n", a.place(a.roles.workstation.Ring1, rings.Bucket(a.tenant, rings.Local)))
	fmt.Fprintf(out, "  Ring 2\t%s\n", a.place(a.roles.cloud.Ring2, rings.Bucket(a.tenant, rings.Features)))
	if a.release.Reason == nil {
		published := rings.Ref{Tenant: a.tenant, Ring: rings.Public, ID: a.release.ID}
		fmt.Fprintf(out, "  Ring 3\t%s\n", a.place(a.roles.cloud.Ring3, published.String()))
	}
	fmt.Fprintf(out, "  catalog, audit log\t%s\n", a.relative(filepath.Join(a.roles.workstation.DataDir, "catalog.db")))
	fmt.Fprintf(out, "  settings, keys\t%s/{edge,workstation,cloud}\n", siteFolder)
}

func (a *account) place(store objectstore.Config, name string) string {
	if store.Folder == "" {
		return strings.TrimSuffix(store.S3.Endpoint, "/") + "/" + name
	}
	return a.relative(filepath.Join(store.Folder, name))
}

func (a *account) relative(path string) string {
	return strings.TrimPrefix(path, a.dir+string(filepath.Separator))
}

func plural(count int64, noun string) string {
	if count == 1 {
		return noun
	}
	return noun + "s"
}

package auditcmd

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var (
	errPage     = fault.New("bad_page", "--limit is from 1 to 1000, and --first is not negative", "for more, use 'ringfence audit export'")
	errFormat   = fault.New("bad_format", "--format is jsonl, csv or fhir", "")
	errArchived = fault.New("archive_whole", "the archive is exported whole, as JSON Lines", "leave out the filters and --format")
)

func (w workstation) listCommand() *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "Show events, the oldest first", Args: cobra.NoArgs}
	addFilters(command)
	first := command.Flags().Int64("first", 0, "start at the event with this `index`")
	limit := command.Flags().Int("limit", 100, "show at most this `many`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		query, err := queryOf(command)
		if err != nil {
			return err
		}
		if *limit < 1 || *limit > 1000 || *first < 0 {
			return cli.Usage(errPage)
		}
		query.Set("first", strconv.FormatInt(*first, 10))
		query.Set("limit", strconv.Itoa(*limit))
		var page wire.AuditPage
		if err := w.Call(command, http.MethodGet, "/v1/audit/events?"+query.Encode(), nil, &page); err != nil {
			return err
		}
		return printPage(command, page)
	}
	return command
}

func printPage(command *cobra.Command, page wire.AuditPage) error {
	shown := func(id rings.ID) string {
		if id.IsZero() {
			return ""
		}
		return id.String()
	}
	table := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "INDEX\tTIME (UTC)\tTYPE\tSUBTYPE\tACTOR\tTARGET\tOUTCOME")
	for _, entry := range page.Entries {
		e := entry.Event
		if e.Reason != "" {
			e.Outcome += ": " + e.Reason
		}
		target := cmp.Or(shown(e.Target.ID), shown(e.Patient), e.Payload.Setting, string(e.Payload.Key), "-")
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s %s\t%s\t%s\n",
			entry.Index, e.Time.UTC().Format(time.DateTime), e.Type, e.Subtype, e.Actor.Kind, shown(e.Actor.ID), target, e.Outcome)
	}
	err := table.Flush()
	if page.Next > 0 {
		fmt.Fprintf(command.ErrOrStderr(), "There are more: add --first %d.\n", page.Next)
	}
	return err
}

func (w workstation) exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "export", Short: "Print the log as JSON Lines, CSV or FHIR AuditEvents", Args: cobra.NoArgs,
		Long: "Print the log. Only JSON Lines without a filter has signed checkpoints, and verifies.",
	}
	addFilters(command)
	format := command.Flags().String("format", "jsonl", "jsonl, csv or fhir")
	archive := command.Flags().Bool("archive", false, "read the archive's copy, and not the catalog's")
	history := command.Flags().String("history", "", "read the archived history of this `name`, as 'audit status' shows it")
	command.RunE = func(command *cobra.Command, _ []string) error {
		query, err := queryOf(command)
		path, archived := "/v1/audit/export?", *archive || *history != ""
		switch {
		case err != nil:
			return err
		case !slices.Contains([]string{"jsonl", "csv", "fhir"}, *format):
			return cli.Usage(errFormat)
		case archived && (len(query) > 0 || *format != "jsonl"):
			return cli.Usage(errArchived)
		case archived:
			path = "/v1/audit/archive?"
			query.Set("history", *history)
		default:
			query.Set("format", *format)
		}
		return w.Call(command, http.MethodGet, path+query.Encode(), nil, command.OutOrStdout())
	}
	return command
}

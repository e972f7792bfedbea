package privacycmd

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
)

const maxImportBytes = 32 << 20

var errOrder = fault.New("bad_date_order", "--date-order is dmy or mdy", "")

func addImport(g apicommand.Commands, what, columns string) {
	addImportTo(g, what, columns, func(url.Values) (string, error) { return what, nil })
}

// addImportTo has route say where under /v1/imports the file goes, and add to the query.
func addImportTo(g apicommand.Commands, what, columns string, route func(url.Values) (string, error)) *cobra.Command {
	var dryRun bool
	var order, encoding, sheet string
	command := g.Add("import FILE.csv", "Import "+what+" from CSV or an .xlsx workbook; if a row is wrong, nothing is stored", 0, func(c apicommand.Call) error {
		if order = strings.ToLower(order); !slices.Contains([]string{"", "dmy", "mdy"}, order) {
			return cli.Usage(errOrder)
		}
		file, err := readFile(c, c.Words[0], maxImportBytes)
		if err != nil {
			return err
		}
		if len(file) == 0 {
			return spreadsheet.ErrEmpty
		}
		query := url.Values{"dry_run": {strconv.FormatBool(dryRun)}, "date_order": {order}, "encoding": {encoding}, "sheet": {sheet}}
		path, err := route(query)
		if err != nil {
			return err
		}
		var report wire.ImportReport
		body := apiclient.Body{ContentType: "text/csv", Content: bytes.NewReader(file)}
		if err := c.Do(http.MethodPost, "/v1/imports/"+path+"?"+query.Encode(), body, &report); err != nil {
			return err
		}
		return tellImport(c, report)
	})
	command.Long = command.Short + ".\nThe columns are " + columns + ".\nThe same file again changes nothing."
	command.Flags().BoolVar(&dryRun, "dry-run", false, "say what would happen, and store nothing")
	command.Flags().StringVar(&order, "date-order", "", "how to read 01/02/2024: `dmy` or mdy")
	command.Flags().StringVar(&encoding, "encoding", "", "the character `set`, if not UTF-8, UTF-16 or Windows-1252")
	command.Flags().StringVar(&sheet, "sheet", "", "the `name` of a workbook's sheet, if several have the columns")
	return command
}

func tellImport(c apicommand.Call, report wire.ImportReport) error {
	for _, column := range report.Ignored {
		fmt.Fprintf(c.ErrOrStderr(), "ringfence: column %d has a name that is not known, and is not read\n", column)
	}
	for _, wrong := range report.Errors {
		var place string
		if wrong.Line > 0 {
			place = fmt.Sprintf("line %d: ", wrong.Line)
		}
		if wrong.Column != "" {
			place += wrong.Column + ": "
		}
		fmt.Fprintf(c.ErrOrStderr(), "ringfence: %s%s; %s\n", place, wrong.Why, wrong.Next)
	}
	if len(report.Errors) > 0 {
		fmt.Fprintln(c.ErrOrStderr(), "ringfence: nothing was stored")
		return cli.ErrReported
	}
	t := c.Table("rows", report.Rows)
	for _, outcome := range slices.Sorted(maps.Keys(report.Outcomes)) {
		t.Row(strings.ReplaceAll(string(outcome), "_", " "), report.Outcomes[outcome])
	}
	if report.DryRun {
		t.Row("This was a dry run: nothing was stored.")
	}
	return t.Flush()
}

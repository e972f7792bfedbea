// Package releasecmd is the commands "ringfence release" and "ringfence pull".
package releasecmd

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/release"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	cohortExample = "  ringfence release cohort visits.csv cohort.csv --quasi age,sex,zip --k 11 --subject mrn --sensitive diagnosis --l 3"
	buildExample  = "  ringfence release build release.toml visits.csv out/ --key-file release.key --ledger ledger/"
	ledgerHelp    = "a `folder` that remembers the releases, so that comparing two cannot single anyone out"
)

var errFlags = fault.New("bad_flags", "--k must be at least 2, --l and --t need --sensitive, a weight is a number, and --type, --hierarchy and --weight must name a column that is released", "")

var errFormat = fault.New("bad_output", "that kind of file cannot be written", "end its name in .csv, .xlsx or .parquet")

var errBudget = fault.New("bad_flags", "--budget must be above 0, and needs --ledger", "")

// Release returns the command and those below it.
func Release() *cobra.Command {
	command := &cobra.Command{
		Use: "release", Short: "Make anonymous cohorts and aggregates, from a file or from Ring 2",
		Example: cohortExample + "\n" + buildExample + "\n  ringfence release order release.toml",
	}
	command.AddCommand(cohortCommand(), buildCommand(), verifyCommand())
	command.AddCommand(remoteCommands()...)
	return command
}

type cohortFlags struct {
	plan.Plan
	quasi, keep, sensitive      []string
	l                           int
	t                           float64
	types, hierarchies, weights map[string]string
}

func cohortCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "cohort IN OUT --quasi COLUMNS", Short: "Make a CSV file, a workbook or a Parquet file k-anonymous", Example: cohortExample, Args: cobra.ExactArgs(2),
		Long: `Generalise the quasi columns until every row looks like those of at least k people.
A cell becomes a value, [low, high], a|b|c, a hierarchy's label, or *. Columns that are not
named are dropped, and the rows are shuffled. Dates are cut to years. OUT is CSV, unless its
name ends in .parquet or .xlsx.`,
	}
	f, flags := &cohortFlags{Plan: plan.Plan{Title: "Cohort", Licence: "NOASSERTION", Kind: plan.Cohort}}, command.Flags()
	flags.StringSliceVar(&f.quasi, "quasi", nil, "the `columns` that an outsider may know (required)")
	flags.IntVar(&f.K, "k", plan.DefaultK, "the fewest people who may look alike")
	flags.StringSliceVar(&f.keep, "keep", nil, "`columns` to pass on as they are")
	flags.StringVar(&f.Cohort.Subject, "subject", "", "the `column` that identifies a person; without it each row is one")
	flags.StringSliceVar(&f.sensitive, "sensitive", nil, "`columns` to pass on, that no class may give away")
	flags.IntVar(&f.l, "l", 0, "the fewest sensitive values in a class (default 2, unless --t is given)")
	flags.Float64Var(&f.t, "t", 0, "how far a class's sensitive values may be from the whole, between 0 and 1")
	flags.StringToStringVar(&f.hierarchies, "hierarchy", nil, "`column=file`, in ARX's format")
	flags.StringToStringVar(&f.types, "type", nil, "`column=type`: category, number, date, age, birth, zip or day")
	flags.StringToStringVar(&f.weights, "weight", nil, "`column=weight`, from 0.01 to 100: a heavier quasi column loses less, and the others more")
	flags.StringVar(&f.ExpertDetermination, "expert-determination", "", "keep dates finer than years; the `text` says who determined that this is safe, and when")
	flags.BoolVar(&f.OnlyNew, "only-new", false, "leave out the rows that the ledger's earlier editions had")
	f.RangeColumns = flags.Bool("range-columns", false, "add the ends of ranges as columns of numbers, such as age_low and age_high")
	flags.IntVar(&f.Cohort.MaxRows, "max-rows", 0, "keep only so many rows of each person")
	flags.StringVar(&f.Cohort.Encoding, "encoding", "", "the character `set`, if it is not UTF-8, UTF-16 or Windows-1252")
	flags.StringVar(&f.Cohort.Sheet, "sheet", "", "the `name` of a workbook's sheet, if several have the columns")
	flags.StringVar((*string)(&f.Cohort.DateOrder), "date-order", "", "dmy or mdy, the `order` of dates such as 01/02/2024")
	ledger := flags.String("ledger", "", ledgerHelp)
	report := flags.String("report", "", "write the approver's report to this HTML `file`")
	cli.Require(command, "quasi")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := f.finish(flags.Changed("l")); err != nil {
			return cli.Usage(err)
		}
		encode, err := encoderFor(args[1])
		if err := cmp.Or(err, checkOutput(args[1], args[0]), checkOutput(*report, args[0], args[1]), loadHierarchies(&f.Plan, "")); err != nil {
			return err
		}
		return work{plan: f.Plan, input: args[0], ledger: *ledger, report: *report}.run(command, rings.NewID(), func(made *release.Release) error {
			content, err := encode(made)
			if err != nil {
				return err
			}
			return writeFile(args[1], content)
		})
	}
	return command
}

// encoderFor chooses the format by a file's name, and refuses one that would promise another.
func encoderFor(path string) (func(*release.Release) ([]byte, error), error) {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".parquet":
		return func(made *release.Release) ([]byte, error) { return made.Output.Parquet() }, nil
	case ".xlsx":
		return func(made *release.Release) ([]byte, error) { return made.Output.Workbook() }, nil
	case ".xls", ".xlsm", ".xlsb", ".ods", ".json", ".gz", ".zip", ".sav", ".dta", ".xpt", ".feather":
		return nil, errFormat.About(path)
	}
	return func(made *release.Release) ([]byte, error) { return made.CSV, nil }, nil
}

func (f *cohortFlags) finish(hasL bool) error {
	if !hasL && f.t == 0 && len(f.sensitive) > 0 {
		f.l = 2
	}
	used := 0
	add := func(names []string, column plan.Column) {
		for _, name := range names {
			column.Name = strings.TrimSpace(name)
			column.Type, column.Hierarchy = f.types[column.Name], f.hierarchies[column.Name]
			used += min(1, len(column.Type)) + min(1, len(column.Hierarchy))
			var err error
			if column.Weight, err = strconv.ParseFloat(f.weights[column.Name], 64); err == nil && column.Weight != 0 {
				used++
			}
			f.Columns = append(f.Columns, column)
		}
	}
	add(f.quasi, plan.Column{Role: plan.Quasi})
	add(f.sensitive, plan.Column{Role: plan.Sensitive, L: f.l, T: f.t})
	// A sensitive column is kept anyway, so it may be named for that too.
	add(slices.DeleteFunc(f.keep, func(name string) bool {
		_, err := spreadsheet.Find(f.sensitive, name)
		return err == nil
	}), plan.Column{Role: plan.Keep})
	if f.K < 2 || len(f.sensitive) == 0 && (hasL || f.t != 0) || used != len(f.types)+len(f.hierarchies)+len(f.weights) {
		return errFlags
	}
	return f.Validate()
}

func buildCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "build RELEASE_FILE IN FOLDER --key-file FILE", Short: "Make the signed release that a release file describes, from a CSV file, a workbook or a Parquet file",
		Example: buildExample, Args: cobra.ExactArgs(3),
	}
	keyFile := command.Flags().String("key-file", "", "the `file` of the key that signs and that keys the noise, which is made if it is not there (required)")
	budget := command.Flags().Float64("budget", 0, "set the `epsilon` that all the ledger's releases may spend; it is 10 until it is set")
	ledger := command.Flags().String("ledger", "", ledgerHelp)
	report := command.Flags().String("report", "", "write the approver's report to this HTML `file`, outside FOLDER")
	cli.Require(command, "key-file")
	command.RunE = func(command *cobra.Command, args []string) error {
		if command.Flags().Changed("budget") && (*ledger == "" || !(*budget > 0) || math.IsInf(*budget, 0)) {
			return cli.Usage(errBudget)
		}
		p, err := loadPlan(args[0])
		if err != nil {
			return err
		}
		key, isNew, err := loadKey(*keyFile)
		if err = cmp.Or(err, checkFolder(args[2], *report, *keyFile, *ledger), checkOutput(*report, args[0], args[1], *keyFile)); err != nil {
			return err
		}
		id := rings.NewID()
		job := work{plan: p, input: args[1], ledger: *ledger, report: *report, key: noise.NewKey(key.Secret), budget: *budget}
		err = job.run(command, id, func(made *release.Release) error {
			files, err := made.Files(id)
			if err == nil && isNew {
				err = saveKey(*keyFile, key)
			}
			if err != nil {
				return err
			}
			if err := key.Sign(files); err != nil {
				return err
			}
			return writeFolder(args[2], files)
		})
		if err == nil {
			fmt.Fprintf(command.OutOrStdout(), "signed with the key %s\n", key.Public)
		}
		return err
	}
	return command
}

func verifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "verify FOLDER --key KEY", Short: "Check a release's files against their signature, offline", Args: cobra.ExactArgs(1),
		Example: "  ringfence release verify out/ --key 'ringfence-release+1a2b3c4d+AQ...'",
	}
	key := keyFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		_, described, err := fetch(*key, func(name string, _ rings.ID) (io.ReadCloser, error) { return open(filepath.Join(args[0], name)) })
		if err == nil {
			printVerified(command, described)
		}
		return err
	}
	return command
}

func keyFlag(command *cobra.Command) *string {
	key := command.Flags().String("key", "", "the publisher's public `key` (required)")
	cli.Require(command, "key")
	return key
}

func printVerified(command *cobra.Command, p bundle.Package) {
	fmt.Fprintf(command.OutOrStdout(), "verified: %q, %d rows, k = %d, release %s\n", p.Title, p.Ringfence.Rows, p.Ringfence.K, p.ID)
}

// Package logcheck is the command "ringfence logs check", which looks through
// logs for what might identify a patient. It never prints what it finds.
package logcheck

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	longestLine = 1 << 20
	mostShown   = 100
)

var (
	errOpen    = fault.New("log_file", "cannot read a file", "check its path; a line may have at most 1 MiB")
	errNoLines = fault.New("no_lines", "there is no line to check", "name a log file, or pipe one in")
	errSample  = fault.New("bad_sample", "--sample is 0 or more", "")
)

var patterns = []struct {
	kind  string
	shape *regexp.Regexp
}{
	{"a DICOM UID", regexp.MustCompile(`\b[0-2](\.\d+){4,}\b|\b2\.25\.\d{6,}`)},
	{"a DICOM name", regexp.MustCompile(`\pL{2,}\^\pL`)},
	{"a date", regexp.MustCompile(`\b(19|20)\d\d([-/.]\d\d?[-/.]\d\d?|(0[1-9]|1[0-2])[0-3]\d)\b|\b\d\d?[-/.]\d\d?[-/.](19|20)\d\d\b`)},
	{"an email address", regexp.MustCompile(`[\w.+-]+@[\w-]+(\.[\w-]+)*\.\pL{2,}\b`)},
	{"a social security or telephone number", regexp.MustCompile(`\b\d{3}-\d\d-\d{4}\b|\(?\b\d{3}\)?[ .-]\d{3}[ .-]\d{4}\b|\+\d[\d ]{8,}\d`)},
	{"a file's name", regexp.MustCompile(`(?i)[\pL\d_-]\.(dcm|dicom|ima|jpe?g|png|pdf|csv|xlsx?|wav|zip)\b`)},
}

// harmless are the parts of a line that look like those and are not: a time of logging, an id, a place in the source.
var harmless = regexp.MustCompile(`\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\S*|\b[0-9a-f]{32}\b|\S+\.go:\d+`)

// kindsIn says what a line may hold. terms are in lower case.
func kindsIn(line string, terms map[string]bool) (kinds []string) {
	text := line
	// A journal puts its own words before ours.
	if start := strings.Index(line, "{"); start >= 0 {
		var fields any
		if json.Unmarshal([]byte(line[start:]), &fields) == nil {
			text = line[:start] + " " + textIn(fields)
		}
	}
	text = harmless.ReplaceAllString(text, " ")
	for _, pattern := range patterns {
		if pattern.shape.MatchString(text) {
			kinds = append(kinds, pattern.kind)
		}
	}
	if slices.ContainsFunc(wordsOf(text), func(word string) bool { return terms[word] }) {
		kinds = append(kinds, "a listed term")
	}
	return kinds
}

// textIn leaves out JSON's numbers, which are counts and durations.
func textIn(value any) string {
	var parts []string
	switch value := value.(type) {
	case string:
		return value
	case []any:
		for _, item := range value {
			parts = append(parts, textIn(item))
		}
	case map[string]any:
		for key, item := range value {
			parts = append(parts, key, textIn(item))
		}
	}
	return strings.Join(parts, " | ")
}

func wordsOf(text string) []string {
	return strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

func eachLine(command *cobra.Command, path string, visit func(number int, line string)) error {
	source := command.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return errOpen.About(path).Because(err)
		}
		defer file.Close()
		source = file
	}
	buffered := bufio.NewReader(source)
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		unpacked, err := gzip.NewReader(buffered)
		if err != nil {
			return errOpen.About(path).Because(err)
		}
		buffered = bufio.NewReader(unpacked)
	}
	lines := bufio.NewScanner(transform.NewReader(buffered, textunicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, longestLine)
	for number := 1; lines.Scan(); number++ {
		visit(number, lines.Text())
	}
	if err := lines.Err(); err != nil {
		return errOpen.About(path).Because(err)
	}
	return nil
}

type line struct {
	path, text string
	number     int
}

// Command returns "ringfence logs".
func Command() *cobra.Command {
	check := &cobra.Command{
		Use:   "check [FILE...]",
		Short: "Sample logs for what might identify a patient",
		Long: `Look through a random sample of lines for DICOM UIDs and names, dates, email addresses,
telephone and social security numbers and file names. A plain name has no shape: list some
in --terms. It prints where and what kind, never the text, and exits 1 if it finds any.
FILE may be gzipped. With no FILE, or with -, it reads standard input.`,
		Example: "  journalctl -u ringfence-workstation -o cat | ringfence logs check",
		Args:    cobra.ArbitraryArgs,
	}
	size := check.Flags().Int("sample", 1000, "how many lines to look at, or 0 for all")
	termsFile := check.Flags().String("terms", "", "a `file` of names and patient ids; each word of four characters or more is looked for")
	check.RunE = func(command *cobra.Command, paths []string) error {
		if *size < 0 {
			return cli.Usage(errSample)
		}
		if len(paths) == 0 {
			// Waiting for typed lines would look like a hang.
			if file, ok := command.InOrStdin().(*os.File); ok && term.IsTerminal(int(file.Fd())) {
				return cli.Usage(errNoLines)
			}
			paths = []string{"-"}
		}
		terms := map[string]bool{}
		if *termsFile != "" {
			if err := eachLine(command, *termsFile, func(_ int, text string) {
				for _, word := range wordsOf(text) {
					terms[word] = utf8.RuneCountInString(word) >= 4
				}
			}); err != nil {
				return err
			}
		}
		return run(command, paths, *size, terms)
	}
	command := &cobra.Command{Use: "logs", Short: "Work with the servers' logs"}
	command.AddCommand(check)
	return command
}

func run(command *cobra.Command, paths []string, size int, terms map[string]bool) error {
	var sample []line
	var seen, checked, found int
	check := func(l line) {
		kinds := kindsIn(l.text, terms)
		if checked++; len(kinds) == 0 {
			return
		}
		if found++; found <= mostShown {
			fmt.Fprintf(command.OutOrStdout(), "%s:%d: %s\n", l.path, l.number, strings.Join(kinds, ", "))
		}
	}
	for _, path := range paths {
		if err := eachLine(command, path, func(number int, text string) {
			// A reservoir, so that every line has the same chance however long the log is.
			switch seen++; {
			case size == 0:
				check(line{path, text, number})
			case len(sample) < size:
				sample = append(sample, line{path, text, number})
			default:
				if i := mathrand.IntN(seen); i < size { //nolint:gosec // A sample, not a secret.
					sample[i] = line{path, text, number}
				}
			}
		}); err != nil {
			return err
		}
	}
	slices.SortFunc(sample, func(a, b line) int { return cmp.Or(cmp.Compare(a.path, b.path), a.number-b.number) })
	for _, l := range sample {
		check(l)
	}
	if seen == 0 {
		return errNoLines
	}
	if fmt.Fprintf(command.OutOrStdout(), "Checked %d of %d lines: %d may identify someone.\n", checked, seen, found); found > 0 {
		return cli.ErrReported
	}
	return nil
}

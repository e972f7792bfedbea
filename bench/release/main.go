// Release measures "ringfence release cohort": what it loses on the Adult
// data set, and its time and memory as a table grows. It exits 1 if a target is missed.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	adultQuasi   = "sex,age,race,marital-status,education,native-country,workclass,occupation"
	clinicQuasi  = "age,sex,zip,ethnicity,language,admitted,ward,job"
	adultWithin  = 1500 * time.Millisecond
	largest      = 1_000_000
	largestTime  = time.Minute
	largestBytes = 1e9
	// noise is how much slower than n log n a run may seem.
	noise = 1.25
)

var (
	errNeeds  = fault.New("bench_needs", "a part of the benchmark failed or is missing", "run 'make build', install python3, and set RINGFENCE_SHARED")
	errMissed = fault.New("bench_missed", "a target was missed", "if other work was running, measure again on a quiet machine")
)

type bench struct {
	out           io.Writer
	program, work string
	missed        bool
}

func main() {
	var b bench
	root := &cobra.Command{Use: "release", Short: "Measure ringfence release cohort", Args: cobra.NoArgs}
	root.Flags().StringVar(&b.program, "program", "bin/ringfence", "the `path` of the program")
	root.RunE = func(command *cobra.Command, _ []string) (err error) {
		if b.work, err = os.MkdirTemp("", "ringfence-bench"); err != nil {
			return errNeeds.Because(err)
		}
		defer func() { err = cmp.Or(err, os.RemoveAll(b.work)) }()
		b.out = command.OutOrStdout()
		if err := cmp.Or(b.adult(command.Context()), b.growth(command.Context())); err != nil {
			return errNeeds.Because(err)
		}
		if b.missed {
			return errMissed
		}
		return nil
	}
	cli.Main(root)
}

type cost struct {
	wall, processor time.Duration
	bytes           float64
}

func (b *bench) cohort(ctx context.Context, name string, args ...string) (cost, error) {
	command := exec.CommandContext(ctx, b.program, append([]string{"release", "cohort", filepath.Join(b.work, "in.csv"), filepath.Join(b.work, "out.csv")}, args...)...) //nolint:gosec // The operator names it.
	started := time.Now()
	if err := command.Run(); err != nil {
		return cost{}, err
	}
	state := command.ProcessState
	c := cost{time.Since(started), state.UserTime() + state.SystemTime(), 1024 * float64(state.SysUsage().(*syscall.Rusage).Maxrss)}
	fmt.Fprintf(b.out, "%-20s %6.2f s  %6.2f s of processor  %4.0f MB\n", name, c.wall.Seconds(), c.processor.Seconds(), c.bytes/1e6)
	return c, nil
}

func (b *bench) expect(met bool, target string) {
	if !met {
		b.missed = true
		fmt.Fprintln(b.out, "  MISSED:", target)
	}
}

func (b *bench) adult(ctx context.Context) error {
	shared := os.Getenv("RINGFENCE_SHARED")
	original, err := os.ReadFile(filepath.Join(shared, "adult", "adult.csv"))
	if err != nil {
		return err
	}
	// The scorer finds each shuffled row by its number.
	lines := strings.Split(strings.TrimSpace(string(original)), "\n")
	for i := range lines {
		lines[i] = "row" + strconv.Itoa(i) + ";" + lines[i]
	}
	in, out := filepath.Join(b.work, "in.csv"), filepath.Join(b.work, "out.csv")
	if err := durable.WriteFile(in, []byte(strings.Join(lines, "\n"))); err != nil {
		return err
	}
	for _, target := range [][2]string{{"5", "0.018"}, {"10", "0.035"}} {
		c, err := b.cohort(ctx, "Adult, k = "+target[0], "--quasi", adultQuasi, "--k", target[0], "--keep", "row0")
		if err != nil {
			return err
		}
		score, err := exec.CommandContext(ctx, "python3", filepath.Join(shared, "tools", "score_cohort.py"), //nolint:gosec // The same.
			in, out, filepath.Join(shared, "adult"), adultQuasi, target[0], "--key", "row0", "--max-loss", target[1]).Output()
		fmt.Fprintf(b.out, "  %s", score)
		b.expect(err == nil, "a loss of at most "+target[1])
		b.expect(c.wall <= adultWithin, "about a second")
	}
	return nil
}

func (b *bench) growth(ctx context.Context) error {
	var unit, smallest float64
	for rows := largest / 8; rows <= largest; rows *= 2 {
		if err := durable.Replace(filepath.Join(b.work, "in.csv"), func(to io.Writer) error { return writeVisits(to, rows) }); err != nil {
			return err
		}
		c, err := b.cohort(ctx, strconv.Itoa(rows)+" rows", "--quasi", clinicQuasi, "--subject", "mrn", "--keep", "diagnosis")
		if err != nil {
			return err
		}
		unit = c.processor.Seconds() / (float64(rows) * math.Log(float64(rows)))
		if smallest = cmp.Or(smallest, unit); rows == largest {
			b.expect(c.wall < largestTime && c.bytes < largestBytes, "a minute and 1 GB")
		}
	}
	fmt.Fprintf(b.out, "eight times the rows take %.2f of what n log n allows\n", unit/smallest)
	b.expect(unit <= noise*smallest, "growth no faster than n log n")
	return nil
}

// writeVisits makes up two visits for each patient, on average. Hardly any two rows are alike.
func writeVisits(to io.Writer, rows int) error {
	w, visit := spreadsheet.NewWriter(to), rand.New(rand.NewPCG(1, 1)) //nolint:gosec // It must repeat.
	w.Write(append(strings.Split(clinicQuasi, ","), "mrn", "diagnosis")...)
	skewed := func(from *rand.Rand, word string, values float64) string {
		return word + strconv.Itoa(int(values*math.Pow(from.Float64(), 3)))
	}
	for range rows {
		mrn := visit.IntN(rows / 2)
		patient := rand.New(rand.NewPCG(uint64(mrn), 2)) //nolint:gosec // The same.
		w.Write(strconv.Itoa(patient.IntN(100)), []string{"F", "M"}[patient.IntN(2)], fmt.Sprintf("%05d", 1000+patient.IntN(30000)),
			skewed(patient, "group", 7), skewed(patient, "language", 40), time.Date(2020, 1, 1+visit.IntN(1800), 0, 0, 0, 0, time.UTC).Format(time.DateOnly),
			skewed(visit, "ward", 12), skewed(patient, "job", 200), "m"+strconv.Itoa(mrn), skewed(visit, "code", 500))
	}
	return w.Flush()
}

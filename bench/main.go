// Bench measures "ringfence deid" against GDCM's gdcmanon, and its peak memory.
// It exits 1 if a target is missed.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	slicesInWorkload = 2000
	// The default reads every pixel, and gdcmanon reads none.
	targetSpeedup, targetKeeping = 1.5, 3.0
	targetMemory                 = 100e6
)

var (
	errNeeds = fault.New("bench_needs", "a part of the benchmark failed or is missing",
		"run 'make build', install libgdcm-tools and python3-pydicom, set RINGFENCE_SHARED, and leave room in TMPDIR")
	errMissed = fault.New("bench_missed", "a target was missed", "if other work was running, measure again on a quiet machine")
)

type bench struct {
	w             io.Writer
	program, work string
	rounds        int
	large         bool
}

func main() {
	var b bench
	root := &cobra.Command{Use: "bench", Short: "Measure ringfence deid against gdcmanon", Args: cobra.NoArgs}
	root.Flags().StringVar(&b.program, "program", "bin/ringfence", "the `path` of the program")
	root.Flags().IntVar(&b.rounds, "rounds", 9, "how many times to run each command")
	root.Flags().BoolVar(&b.large, "large", false, "also measure memory on 20,000 slices and on a 2 GB file; needs 22 GB in TMPDIR")
	root.RunE = func(command *cobra.Command, _ []string) (err error) {
		if b.work, err = os.MkdirTemp("", "ringfence-bench"); err != nil {
			return errNeeds.Because(err)
		}
		defer func() { err = cmp.Or(err, os.RemoveAll(b.work)) }()
		b.w = command.OutOrStdout()
		return b.run(command.Context())
	}
	cli.Main(root)
}

func (b *bench) path(name string) string { return filepath.Join(b.work, name) }

func (b *bench) deid() []string {
	return []string{b.program, "deid", b.path("in"), b.path("out"), "--trace", b.path("out/trace.jsonl")}
}

func (b *bench) run(ctx context.Context) error {
	if err := cmp.Or(b.makeSlices(ctx, slicesInWorkload), b.makeCertificate()); err != nil {
		return err
	}
	met, err := b.race(ctx)
	if err != nil {
		return err
	}
	if b.large {
		for _, workload := range []struct {
			name string
			make func() error
		}{{"20,000 slices", func() error { return b.makeSlices(ctx, 10*slicesInWorkload) }}, {"one 2 GB file", b.makeMultiFrame}} {
			if err := cmp.Or(os.RemoveAll(b.path("in")), workload.make()); err != nil {
				return err
			}
			used, err := b.measure(ctx, b.deid())
			if err != nil {
				return err
			}
			fmt.Fprintf(b.w, "peak memory on %s: %.0f MB\n", workload.name, used.memory/1e6)
			met = met && used.memory < targetMemory
		}
	}
	if !met {
		return errMissed
	}
	return nil
}

// race takes the commands in turn, so that a busy moment slows them all alike.
func (b *bench) race(ctx context.Context) (met bool, err error) {
	names := []string{"ringfence deid", "gdcmanon -e -r", "cp -r", "with --pixels keep"}
	commands := [][]string{
		b.deid(),
		{"gdcmanon", "-e", "-r", "-c", b.path("certificate.pem"), "-i", b.path("in"), "-o", b.path("out")},
		{"cp", "-r", b.path("in"), b.path("out")},
		append(b.deid(), "--pixels", "keep"),
	}
	runs := make([][]usage, len(commands))
	for round := range max(b.rounds, 1) + 1 {
		for i, command := range commands {
			used, err := b.measure(ctx, command)
			if err != nil {
				return false, err
			}
			if round > 0 { // the first warms the page cache
				runs[i] = append(runs[i], used)
			}
		}
	}
	fmt.Fprintf(b.w, "%d slices on %d cores: median of %d runs\n", slicesInWorkload, runtime.NumCPU(), len(runs[0]))
	var results []usage
	for i, name := range names {
		r := summarize(runs[i])
		results = append(results, r)
		fmt.Fprintf(b.w, "%-18s %5.2f s elapsed  %5.2f s CPU  %3.0f MB at most\n", name, r.elapsed, r.cpu, r.memory/1e6)
	}
	speedup, keeping := results[1].elapsed/results[0].elapsed, results[1].elapsed/results[3].elapsed
	fmt.Fprintf(b.w, "ringfence is %.1f times as fast as gdcmanon; the target is %.1f\n", speedup, targetSpeedup)
	fmt.Fprintf(b.w, "with --pixels keep it is %.1f times as fast; the target is %.1f\n", keeping, targetKeeping)
	return speedup >= targetSpeedup && keeping >= targetKeeping && results[0].memory < targetMemory, nil
}

// A usage is in seconds and bytes.
type usage struct{ elapsed, cpu, memory float64 }

func summarize(runs []usage) usage {
	var elapsed, cpu, memory []float64
	for _, run := range runs {
		elapsed, cpu, memory = append(elapsed, run.elapsed), append(cpu, run.cpu), append(memory, run.memory)
	}
	slices.Sort(elapsed)
	slices.Sort(cpu)
	return usage{elapsed[len(runs)/2], cpu[len(runs)/2], slices.Max(memory)}
}

func (b *bench) measure(ctx context.Context, args []string) (usage, error) {
	if err := cmp.Or(os.RemoveAll(b.path("out")), os.Mkdir(b.path("out"), 0o700)); err != nil {
		return usage{}, errNeeds.Because(err)
	}
	command := exec.CommandContext(ctx, args[0], args[1:]...) //nolint:gosec // The commands are those above.
	start := time.Now()
	if err := command.Run(); err != nil {
		return usage{}, errNeeds.About(args[0]).Because(err)
	}
	elapsed, state := time.Since(start), command.ProcessState
	resources, _ := state.SysUsage().(*syscall.Rusage)
	memory := float64(resources.Maxrss)
	if runtime.GOOS != "darwin" {
		memory *= 1024
	}
	return usage{elapsed.Seconds(), (state.UserTime() + state.SystemTime()).Seconds(), memory}, nil
}

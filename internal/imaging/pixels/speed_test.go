//go:build unix

package pixels

import (
	"io/fs"
	"math"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// processorTime returns the seconds that work costs this process and the programs that it runs.
func processorTime(work func()) float64 {
	used := func() (total time.Duration) {
		for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
			var usage syscall.Rusage
			Must(0, syscall.Getrusage(who, &usage))
			total += time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
		}
		return total
	}
	before := used()
	work()
	return (used() - before).Seconds()
}

// BenchmarkAgainstGDCM decodes the corpus's files of each syntax, and keeps each file's best time.
// GDCM's time leaves out what it takes to start and to copy the decoded file.
func BenchmarkAgainstGDCM(b *testing.B) {
	const leastSamples, leastShare = 1 << 17, 0.5 // a smaller image is lost in the noise of GDCM's start
	converter, paths := testenv.Program(b, gdcmProgram), map[dicom.Syntax][]string{}
	Must(0, filepath.WalkDir(testenv.Shared(b, "corpus"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if file, err := readFile(path); err == nil && hasStreamDecoder(file) {
				if im, err := Open(b.Context(), file); err == nil && im.Rows*im.Columns*im.Samples >= leastSamples {
					paths[file.Syntax] = append(paths[file.Syntax], path)
				}
			}
		}
		return err
	}))
	raw, copied := filepath.Join(b.TempDir(), "raw"), filepath.Join(b.TempDir(), "copied")
	gdcm := func(from, to string) float64 {
		return processorTime(func() { Must(0, exec.CommandContext(b.Context(), converter, "--raw", from, to).Run()) })
	}
	for name, paths := range map[string][]string{
		"JPEG-LS":            append(paths[jpegFamily+"80"], paths[jpegFamily+"81"]...),
		"JPEG 2000 lossless": paths[jpegFamily+"90"],
		"JPEG 2000 lossy":    paths[jpegFamily+"91"],
	} {
		b.Run(name, func(b *testing.B) {
			var ours, theirs float64
			for _, path := range paths {
				file, decoding, converting, copying := Must(readFile(path)), math.Inf(1), math.Inf(1), math.Inf(1)
				for range b.N {
					decoding = min(decoding, processorTime(func() {
						if !decodes(b, file) {
							b.Fatalf("%s is not decoded", filepath.Base(path))
						}
					}))
					converting = min(converting, gdcm(path, raw))
					copying = min(copying, gdcm(raw, copied))
				}
				ours, theirs = ours+decoding, theirs+converting-copying
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(len(paths)), "files")
			b.ReportMetric(1000*ours, "ms")
			b.ReportMetric(1000*theirs, "GDCM-ms")
			b.ReportMetric(theirs/ours, "of-GDCM's-speed")
			if b.N > 1 && (len(paths) == 0 || theirs < leastShare*ours) { // the first round only warms up
				b.Errorf("%.0f ms against GDCM's %.0f ms, on %d files", 1000*ours, 1000*theirs, len(paths))
			}
		})
	}
}

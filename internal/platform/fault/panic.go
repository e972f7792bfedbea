package fault

import (
	"path"
	"runtime"
	"strconv"
	"strings"
)

// ErrPanic stands for a recovered panic. It keeps the place and drops the
// value, which could be anything.
var ErrPanic = New("internal_error", "internal error", "report this message; it holds no patient data")

const panicFrames = 6

// Catch runs work and turns a panic in it into [ErrPanic].
func Catch(work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = ErrPanic.detail(panicKind(value) + " at " + panicSite())
		}
	}()
	return work()
}

func panicKind(value any) string {
	if _, ok := value.(runtime.Error); ok {
		return "runtime panic"
	}
	return "panic"
}

func panicSite() string {
	var callers [32]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	var sites []string
	for more := true; more && len(sites) < panicFrames; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if !strings.HasPrefix(frame.Function, "runtime.") {
			sites = append(sites, Site(frame))
		}
	}
	return strings.Join(sites, " < ")
}

// Site names a place in the source as "package/file.go:line", without the path
// of the machine that built the program.
func Site(frame runtime.Frame) string {
	return path.Base(path.Dir(frame.File)) + "/" + path.Base(frame.File) + ":" + strconv.Itoa(frame.Line)
}

package safelog

import (
	"log"
	"log/slog"
	"runtime"
	"strings"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// A Library takes what outside code logs. Such code may put anything in a line,
// so only what cannot be an identifier is kept: where in the source the line
// came from, text that is compiled into the program, numbers, ids and the kinds
// of errors.
type Library struct{ zap *zap.Logger }

// Library returns the adapter for one outside library.
func (l *Logger) Library(name constant) *Library {
	return &Library{l.zap.With(zap.String("library", string(name)))}
}

// Enabled reports whether a line of this level would be written.
func (lib *Library) Enabled(level Level) bool { return lib.zap.Core().Enabled(zapcore.Level(level)) }

// Log takes one line, as its message, format string and arguments in any order.
func (lib *Library) Log(level Level, parts ...any) {
	if !lib.Enabled(level) {
		return
	}
	kept := make([]any, 0, len(parts))
	for _, part := range parts {
		kept = append(kept, safePart(part))
	}
	lib.zap.Log(zapcore.Level(level), "library message", zap.String("site", librarySite()), zap.Reflect("parts", kept))
}

const withheld = "[withheld]"

func safePart(part any) any {
	switch value := part.(type) {
	case string:
		if isCompiledIn(value) {
			return value
		}
	case error:
		return fault.Describe(value)
	case time.Duration:
		return value.String()
	case bool, int, int32, int64, uint16, uint32, uint64, rings.ID:
		return value
	}
	return withheld
}

// librarySite is the first caller that is neither ours nor a logging package.
func librarySite() string {
	var callers [16]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	for {
		frame, more := frames.Next()
		relays := strings.Contains(frame.Function, "/ringfence/") || strings.HasPrefix(frame.Function, "log") ||
			strings.Contains(frame.Function, "/log.")
		if !relays || !more {
			return fault.Site(frame)
		}
	}
}

// Std returns a standard logger, as net/http wants. Its lines arrive formatted,
// so only their place in the source is kept.
func (lib *Library) Std(level Level) *log.Logger { return log.New(formatted{lib, level}, "", 0) }

type formatted struct {
	lib   *Library
	level Level
}

func (f formatted) Write(line []byte) (int, error) {
	f.lib.Log(f.level)
	return len(line), nil
}

// CaptureStd sends the process-wide loggers of packages log and log/slog, which
// any library may use, through l.
func (l *Logger) CaptureStd() {
	slog.SetDefault(slog.New(slog.NewTextHandler(formatted{l.Library("log"), Warn}, nil)))
}

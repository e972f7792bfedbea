package temporalserver

import (
	"os"
	"sync/atomic"

	"go.temporal.io/server/common/log/tag"

	"github.com/ringfence/ringfence/policy/safelog"
)

// serverLog passes the server's lines to the logger, a level lower than they
// come: it reports at length on races that it resolves itself.
type serverLog struct {
	library  *safelog.Library
	stopping atomic.Bool
}

func (s *serverLog) log(level safelog.Level, message string, tags []tag.Tag) {
	if s.stopping.Load() {
		level = safelog.Debug
	}
	if !s.library.Enabled(level) {
		return
	}
	parts := []any{message}
	for _, t := range tags {
		parts = append(parts, t.Key(), t.Value())
	}
	s.library.Log(level, parts...)
}

func (s *serverLog) Debug(string, ...tag.Tag)               {} // a line for every database call
func (s *serverLog) Info(message string, tags ...tag.Tag)   { s.log(safelog.Debug, message, tags) }
func (s *serverLog) Warn(message string, tags ...tag.Tag)   { s.log(safelog.Debug, message, tags) }
func (s *serverLog) Error(message string, tags ...tag.Tag)  { s.log(safelog.Warn, message, tags) }
func (s *serverLog) DPanic(message string, tags ...tag.Tag) { s.log(safelog.Error, message, tags) }

func (s *serverLog) Panic(message string, tags ...tag.Tag) {
	s.log(safelog.Error, message, tags)
	panic("the embedded Temporal server panicked; see the log")
}

// Fatal must not return: its callers go on as if the process had ended.
func (s *serverLog) Fatal(message string, tags ...tag.Tag) {
	s.stopping.Store(false)
	s.log(safelog.Error, message, tags)
	os.Exit(1)
}

// Package safelog is the only way to a log. Messages and field names must be
// constants, and a field can hold an id, a code, a number or the kind of an
// error, so there is no place to put an identifier.
//
// Lines are JSON. Nothing is sampled away.
package safelog

import (
	"errors"
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// constant admits untyped string constants alone, because callers cannot name it.
type constant string

// A Level is the least severity that a [Logger] writes. The zero Level is [Info].
type Level int8

// The levels, from the most talkative.
const (
	Debug = Level(zapcore.DebugLevel)
	Info  = Level(zapcore.InfoLevel)
	Warn  = Level(zapcore.WarnLevel)
	Error = Level(zapcore.ErrorLevel)
)

// String returns "debug", "info", "warn" or "error".
func (l Level) String() string { return zapcore.Level(l).String() }

// MarshalText implements [encoding.TextMarshaler].
func (l Level) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText reads a level's name in any letter case.
func (l *Level) UnmarshalText(text []byte) error {
	level, err := zapcore.ParseLevel(string(text))
	if err != nil || Level(level) > Error {
		return errors.New("a log level is debug, info, warn or error")
	}
	*l = Level(level)
	return nil
}

// A Logger is safe for concurrent use.
type Logger struct{ zap *zap.Logger }

// New returns a logger that writes to w.
func New(w io.Writer, least Level) *Logger {
	encoder := zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		TimeKey: "time", LevelKey: "level", MessageKey: "msg",
		EncodeTime:     zapcore.RFC3339NanoTimeEncoder,
		EncodeLevel:    zapcore.LowercaseLevelEncoder,
		EncodeDuration: zapcore.SecondsDurationEncoder,
	})
	core := zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), zapcore.Level(least))
	return &Logger{zap.New(core, zap.ErrorOutput(zapcore.AddSync(io.Discard)))}
}

// Discard returns a logger that writes nothing.
func Discard() *Logger { return &Logger{zap.NewNop()} }

// With returns a logger that adds fields to every line.
func (l *Logger) With(fields ...Field) *Logger { return &Logger{l.zap.With(zapFields(fields)...)} }

// Debug logs detail for someone who is tracing a fault.
func (l *Logger) Debug(message constant, fields ...Field) { l.write(Debug, message, fields) }

// Info logs a normal event.
func (l *Logger) Info(message constant, fields ...Field) { l.write(Info, message, fields) }

// Warn logs a fault that the program will retry or work around.
func (l *Logger) Warn(message constant, fields ...Field) { l.write(Warn, message, fields) }

// Error logs a fault that needs a person.
func (l *Logger) Error(message constant, fields ...Field) { l.write(Error, message, fields) }

func (l *Logger) write(level Level, message constant, fields []Field) {
	if line := l.zap.Check(zapcore.Level(level), string(message)); line != nil {
		line.Write(zapFields(fields)...)
	}
}

// A Field is one named value on a line. The zero Field adds nothing.
type Field struct{ zap zap.Field }

func zapFields(fields []Field) []zap.Field {
	out := make([]zap.Field, 0, len(fields))
	for _, field := range fields {
		if field.zap.Type != zapcore.UnknownType {
			out = append(out, field.zap)
		}
	}
	return out
}

// ID logs an opaque id.
func ID(name constant, id rings.ID) Field { return Field{zap.Stringer(string(name), id)} }

// Code logs a code. Text of any other shape is logged as "invalid_code".
func Code(name constant, code rings.Code) Field {
	if code != "" && !code.Valid() {
		code = "invalid_code"
	}
	return Field{zap.String(string(name), string(code))}
}

// Int logs a count, a size or a ring.
func Int[N ~int | ~int32 | ~int64 | ~uint8 | ~uint16](name constant, n N) Field {
	return Field{zap.Int64(string(name), int64(n))}
}

// Bool logs a flag.
func Bool(name constant, value bool) Field { return Field{zap.Bool(string(name), value)} }

// Duration logs a span of time, in seconds.
func Duration(name constant, d time.Duration) Field { return Field{zap.Duration(string(name), d)} }

// Err logs what kind of error err is, with its code and next step. The text of
// an error from outside Ringfence is never logged, however deeply it is wrapped.
func Err(err error) Field {
	if err == nil {
		return Field{}
	}
	return Field{zap.Inline(zapcore.ObjectMarshalerFunc(func(line zapcore.ObjectEncoder) error {
		line.AddString("error", fault.Describe(err))
		if code := fault.CodeOf(err); code.Valid() {
			line.AddString("code", string(code))
		}
		if hint := fault.HintOf(err); hint != "" {
			line.AddString("hint", hint)
		}
		return nil
	}))}
}

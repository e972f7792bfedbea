package deid

import (
	"encoding/binary"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// The binary form, with numbers big-endian:
//
//	shared: version(1) nameLength(1) name study(16) series(16) entries(4) entry...
//	entry:  tag(4) scope action target reason source(1 each) count(4) [rule(1) region(16), for pixels] [checksums, for a study or series]
//	own:    instance(16) [checksums of each other entry]...
//
// The checksums are none if the action is RETAINED, one if REMOVED, and else two.
const (
	traceVersion = 1
	entrySize    = 13
)

var errTrace = fault.New("trace_damaged", "the stored trace is damaged, or from a newer version",
	"restore it from a backup, or upgrade Ringfence")

// Parts returns the binary form in two. The instances of a series mostly have the
// same shared part, so store that once, under its hash. Pass the two, joined, to
// [Trace.UnmarshalBinary].
//
// The own part is 16 bytes for the instance, then 8 for each checksum, in order,
// of the decisions whose scope is narrower than the series.
func (t *Trace) Parts() (shared, own []byte) {
	shared = make([]byte, 0, 128+len(t.entries)*(entrySize+len(checksum{})))
	shared = append(append(shared, traceVersion, byte(len(t.profile))), t.profile...)
	shared = append(append(shared, t.subjects[scopeStudy][:]...), t.subjects[scopeSeries][:]...)
	shared = binary.BigEndian.AppendUint32(shared, uint32(len(t.entries)))
	own = append(make([]byte, 0, 512), t.subjects[scopeInstance][:]...)
	for i := range t.entries {
		e := &t.entries[i]
		shared = binary.BigEndian.AppendUint32(shared, uint32(e.tag))
		shared = append(shared, byte(e.scope), byte(e.outcome), byte(e.target), byte(e.cause), byte(e.source))
		shared = binary.BigEndian.AppendUint32(shared, e.count)
		if e.target == targetPixels {
			shared = append(shared, byte(e.rule))
			for _, n := range e.region {
				shared = binary.BigEndian.AppendUint32(shared, n)
			}
		}
		if e.scope < scopeInstance {
			shared = e.appendChecksums(shared)
		} else {
			own = e.appendChecksums(own)
		}
	}
	return shared, own
}

func (e *entry) appendChecksums(b []byte) []byte {
	if e.outcome != retained {
		b = append(b, e.before[:]...)
	}
	if e.outcome != retained && e.outcome != removed {
		b = append(b, e.after[:]...)
	}
	return b
}

// MarshalBinary returns the [Trace.Parts], joined.
func (t *Trace) MarshalBinary() ([]byte, error) {
	shared, own := t.Parts()
	return append(shared, own...), nil
}

// UnmarshalBinary reads what [Trace.MarshalBinary] wrote.
func (t *Trace) UnmarshalBinary(data []byte) error {
	in := traceReader{rest: data}
	if in.take(1)[0] != traceVersion {
		return errTrace
	}
	read := Trace{profile: string(in.take(int(in.take(1)[0])))}
	read.subjects[scopeStudy], read.subjects[scopeSeries] = [16]byte(in.take(16)), [16]byte(in.take(16))
	count := binary.BigEndian.Uint32(in.take(4))
	if int64(count) > int64(len(in.rest)/entrySize) {
		return errTrace
	}
	read.entries = make([]entry, count)
	for i := range read.entries {
		in.entry(&read.entries[i])
	}
	read.subjects[scopeInstance] = [16]byte(in.take(16))
	for i := range read.entries {
		if e := &read.entries[i]; e.scope >= scopeInstance {
			in.checksums(e)
		}
	}
	if in.damaged || len(in.rest) > 0 {
		return errTrace
	}
	*t = read
	return nil
}

// A traceReader gives zeros once it has run out.
type traceReader struct {
	rest    []byte
	damaged bool
}

func (r *traceReader) take(n int) []byte {
	if len(r.rest) < n {
		r.damaged = true
		return make([]byte, n)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *traceReader) code(names []string) byte {
	code := r.take(1)[0]
	r.damaged = r.damaged || int(code) >= len(names)
	return code
}

func (r *traceReader) entry(e *entry) {
	e.tag = tag.Tag(binary.BigEndian.Uint32(r.take(4)))
	e.scope, e.outcome, e.target = scope(r.code(scopeNames)), outcome(r.code(outcomeNames)), targetType(r.code(targetTypeNames))
	e.cause, e.source = cause(r.code(causeNames)), source(r.code(sourceNames))
	e.count = binary.BigEndian.Uint32(r.take(4))
	if e.target == targetPixels {
		e.rule = pixelRule(r.code(pixelRuleNames))
		for i := range e.region {
			e.region[i] = binary.BigEndian.Uint32(r.take(4))
		}
	}
	if e.scope < scopeInstance {
		r.checksums(e)
	}
}

func (r *traceReader) checksums(e *entry) {
	if e.outcome != retained {
		e.before = checksum(r.take(len(e.before)))
	}
	if e.outcome != retained && e.outcome != removed {
		e.after = checksum(r.take(len(e.after)))
	}
}

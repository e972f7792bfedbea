package trail

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	// ErrNoHistory reports a history that the archive does not have.
	ErrNoHistory = fault.New("audit_no_history", "the archive holds no such history",
		"'ringfence audit status' shows what has been archived, and names any other histories")
	errGap = fault.New("audit_gap", "the archive lacks a segment",
		"export the log from the catalog instead, and find out what removed the segment")
	errSilent = fault.New("audit_archive_silent", "the audit archive does not answer", "check audit.archive and the network")
)

// list returns the archive's segments that start at a size or later.
func (t *Trail) list(caller context.Context, size int64) (spans []span, err error) {
	ctx, cancel := context.WithCancel(caller)
	defer cancel()
	silence := time.AfterFunc(patience, cancel)
	defer silence.Stop()
	for name, err := range t.Archive.shelf.Names(ctx, fmt.Sprintf("%016d", size)) {
		if err != nil && ctx.Err() != nil && caller.Err() == nil {
			return nil, errSilent
		}
		if err != nil {
			return nil, err
		}
		silence.Reset(patience)
		if s, ok := parseSpan(name); ok {
			spans = append(spans, s)
		}
	}
	return spans, nil
}

// isOwn reports whether the log has passed through p.
func (t *Trail) isOwn(ctx context.Context, p point) (bool, error) {
	checkpoint, err := t.Catalog.CheckpointUpTo(ctx, p.size)
	return err == nil && pointOf(checkpoint.Tree) == p, err
}

// leadingTo returns last and, before it, as many of spans as lead up to it.
func leadingTo(last span, spans []span) []span {
	endingAt := map[point]span{}
	for _, s := range spans {
		endingAt[s.to] = s
	}
	var chain []span
	for s, found := last, true; found; s, found = endingAt[s.from] {
		chain = append(chain, s)
	}
	slices.Reverse(chain)
	return chain
}

// lastOnes returns the spans that no other continues, the longest history first.
func lastOnes(spans []span) []span {
	continued := map[point]bool{}
	for _, s := range spans {
		continued[s.from] = true
	}
	last := slices.DeleteFunc(slices.Clone(spans), func(s span) bool { return continued[s.to] })
	slices.SortStableFunc(last, func(a, b span) int { return cmp.Compare(b.to.size, a.to.size) })
	return last
}

// ArchivedExport returns what writes an export from the archive's copy: of the
// log's own history, or of the one that [Trail.Status] names as history.
func (t *Trail) ArchivedExport(ctx context.Context, history string) (write func(io.Writer) error, err error) {
	spans, err := t.list(ctx, 0)
	if err != nil {
		return nil, err
	}
	last, err := t.lastOf(ctx, history, spans)
	if err != nil {
		return nil, err
	}
	chain := leadingTo(last, spans)
	if missing := chain[0].from.size; missing > 0 {
		return nil, errGap.With("before event", missing)
	}
	return func(w io.Writer) error {
		export := t.Signer.NewExport(w)
		for _, s := range chain {
			segment, err := t.read(ctx, s)
			if err == nil {
				err = export.Add(segment)
			}
			if err != nil {
				return err
			}
		}
		return export.Close()
	}, nil
}

func (t *Trail) lastOf(ctx context.Context, history string, spans []span) (span, error) {
	if history != "" {
		if named, _ := parseSpan(history); slices.Contains(spans, named) {
			return named, nil
		}
		return span{}, ErrNoHistory
	}
	for _, s := range slices.Backward(spans) {
		if own, err := t.isOwn(ctx, s.to); own || err != nil {
			return s, err
		}
	}
	return span{}, ErrNoHistory
}

package cloud

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/release"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

// notices holds the one that stands for each subject.
type notices map[rings.ID]ring2doc.Notice

func (all notices) add(n ring2doc.Notice) {
	old, known := all[n.Subject]
	if known && old.Sequence == n.Sequence {
		// Two with one number cannot be ordered, so the stricter holds.
		n.Excluded, n.Purge = n.Excluded || old.Excluded, n.Purge || old.Purge
	}
	if !known || n.Sequence >= old.Sequence {
		all[n.Subject] = n
	}
}

// A standing is what the notices make of one subject.
type standing struct {
	// person is the subject, or the one that it was merged into.
	person                        rings.ID
	excluded, purged, provisional bool
}

// of starts from what the subject's record says of being provisional.
func (all notices) of(subject rings.ID, provisional bool) standing {
	s := standing{person: subject, provisional: provisional}
	// A merge is one step, but notices may arrive in any order.
	const longestChain = 16
	for range longestChain {
		n, known := all[s.person]
		if !known {
			break
		}
		s.purged, s.provisional = s.purged || n.Purge, n.Provisional
		s.excluded = s.excluded || n.Excluded || n.Purge
		if n.SameAs.IsZero() {
			break
		}
		s.person = n.SameAs
	}
	return s
}

// digest changes whenever any subject's standing does.
func (all notices) digest() string {
	text, _ := json.Marshal(all) // ids and flags always marshal, in the order of the ids
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

func token(l *ledger.Ledger, subject rings.ID) ledger.Token {
	return release.Token(l, subject.String())
}

// merged returns the ledger with merged subjects as one person. It is not stored so, since a merge can be undone.
func (all notices) merged(l *ledger.Ledger) *ledger.Ledger {
	into := map[ledger.Token]ledger.Token{}
	for subject := range all {
		if person := all.of(subject, false).person; person != subject {
			into[token(l, subject)] = token(l, person)
		}
	}
	return l.Merged(into)
}

// purge cuts the ledger's ties to erased subjects, and reports whether it had any.
func (all notices) purge(l *ledger.Ledger) bool {
	erased := map[ledger.Token]bool{}
	for subject := range all {
		if all.of(subject, false).purged {
			erased[token(l, subject)] = true
		}
	}
	return l.Forget(erased)
}

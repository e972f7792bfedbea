package cloud

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/release"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

// A register is what the cloud knows of Ring 2 that belongs to no one part.
type register struct {
	// Notices has the one that stands for each subject. It outlasts the notice's own document.
	Notices map[rings.ID]notice `json:"notices"`
	// Erased has the document of each erased subject's notice, under a hash, so that only that document names them.
	Erased map[string]rings.ID `json:"erased"`
	// Derived are the drafts and summaries' tables, which a notice may overtake.
	Derived set[rings.ID] `json:"derived"`
	Damaged set[rings.ID] `json:"damaged"`
	// Workstations are those that have given an order. One that keeps no journal has the time of its last.
	Workstations map[rings.ID]time.Time `json:"workstations"`
}

type set[T comparable] map[T]bool

func newRegister() register {
	return register{map[rings.ID]notice{}, map[string]rings.ID{}, set[rings.ID]{}, set[rings.ID]{}, map[rings.ID]time.Time{}}
}

type registerDocument struct {
	heading
	register
}

func (all register) merge(other register) {
	for subject, n := range other.Notices {
		all.add(subject, n)
	}
	maps.Copy(all.Erased, other.Erased)
	maps.Copy(all.Derived, other.Derived)
	maps.Copy(all.Damaged, other.Damaged)
	maps.Copy(all.Workstations, other.Workstations)
}

// A notice is what a [ring2doc.Notice] says, and the id of its document.
type notice struct {
	Document    rings.ID `json:"document"`
	Sequence    int64    `json:"sequence"`
	Excluded    bool     `json:"excluded,omitempty"`
	Training    bool     `json:"training,omitempty"`
	Purge       bool     `json:"purge,omitempty"`
	SameAs      rings.ID `json:"same_as,omitzero"`
	Provisional bool     `json:"provisional,omitempty"`
}

func (all register) note(document rings.ID, n ring2doc.Notice) {
	all.add(n.Subject, notice{document, n.Sequence, n.Excluded, n.Training, n.Purge, n.SameAs, n.Provisional})
}

// add gives the same result in any order.
func (all register) add(subject rings.ID, n notice) {
	if old, known := all.Notices[subject]; known {
		if old.Sequence > n.Sequence || old.Sequence == n.Sequence && compareIDs(old.Document, n.Document) > 0 {
			old, n = n, old
		}
		// Two with one number cannot be ordered, so the stricter holds. Nothing undoes an erasure.
		n.Excluded, n.Purge = n.Excluded || old.Excluded && old.Sequence == n.Sequence, n.Purge || old.Purge
		n.Training = n.Training && (old.Training || old.Sequence != n.Sequence)
	}
	all.Notices[subject] = n
}

// A standing is what the notices make of one subject.
type standing struct {
	// person is the subject, or the one that it was merged into.
	person                        rings.ID
	excluded, purged, provisional bool
	// training needs a notice that allows it, at every step of a merge.
	training bool
}

// of starts from what the subject's record says of being provisional.
func (all register) of(subject rings.ID, provisional bool) standing {
	s := standing{person: subject, provisional: provisional}
	// A merge is one step, but notices may arrive in any order.
	const longestChain = 16
	for step := range longestChain {
		if len(all.Erased) > 0 && !all.Erased[hashOf(s.person)].IsZero() {
			s.excluded, s.purged = true, true
		}
		n, known := all.Notices[s.person]
		if s.training = n.Training && (step == 0 || s.training); !known {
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

func hashOf(subject rings.ID) string {
	sum := sha256.Sum256([]byte(subject.String()))
	return hex.EncodeToString(sum[:16])
}

// purged returns the erased subjects that it still names.
func (all register) purged() (subjects []rings.ID) {
	for subject := range all.Notices {
		if all.of(subject, false).purged {
			subjects = append(subjects, subject)
		}
	}
	return subjects
}

// unname keeps no more of erased subjects than their hashes.
func (all register) unname(erased []rings.ID) {
	for _, subject := range erased {
		all.Erased[hashOf(subject)] = all.Notices[subject].Document
		delete(all.Notices, subject)
	}
}

// erased reads the names of the erased subjects from their notices.
func (r *releaser) erased(ctx context.Context, all register) (subjects []rings.ID, err error) {
	for _, id := range all.Erased {
		var n ring2doc.Notice
		if err := r.read(ctx, id, ring2doc.KindNotice, &n); err == nil {
			subjects = append(subjects, n.Subject)
		} else if !featuretable.IsLost(err) {
			return nil, err
		}
	}
	return subjects, nil
}

func token(l *ledger.Ledger, subject rings.ID) ledger.Token {
	return release.Token(l, subject.String())
}

// merged returns the ledger with merged subjects as one person. It is not stored so, since a merge can be undone.
func (all register) merged(l *ledger.Ledger) *ledger.Ledger {
	into := map[ledger.Token]ledger.Token{}
	for subject := range all.Notices {
		if person := all.of(subject, false).person; person != subject {
			into[token(l, subject)] = token(l, person)
		}
	}
	return l.Merged(into)
}

// forgetting returns an amendment that cuts the ledger's ties to erased subjects.
func forgetting(subjects []rings.ID) func(*ledger.Ledger) bool {
	return func(l *ledger.Ledger) bool {
		erased := map[ledger.Token]bool{}
		for _, subject := range subjects {
			erased[token(l, subject)] = true
		}
		return l.Forget(erased)
	}
}

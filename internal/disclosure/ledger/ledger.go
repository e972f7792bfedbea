// Package ledger remembers whom each release was about, so that no later
// one can be set beside it to single anyone out, and how much epsilon is spent.
package ledger

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"hash/fnv"
	"math"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// version 1 had exact aggregates, no epsilon, and people where a cohort now has rows. A program of that time must not amend a later ledger.
const version = 2

var errFormat = fault.New("bad_ledger", "the ledger is damaged, or from a later Ringfence",
	"restore it from a backup; a new one would forget what was released")

// A Token stands for one person in one ledger.
type Token uint64

// A Ledger is every release from one population. Whoever holds it can test whether a known subject is in it.
type Ledger struct {
	Version int     `json:"version"`
	Salt    []byte  `json:"salt"`
	Entries []Entry `json:"entries"`
	// Budget is the epsilon that a folder's owner has chosen. The cloud has a setting for it.
	Budget float64 `json:"budget,omitempty"`
}

// An Entry is one release.
type Entry struct {
	Release rings.ID `json:"release"`
	Date    string   `json:"date,omitempty"`
	// Fingerprint is the same for two releases that say the same.
	Fingerprint string `json:"fingerprint,omitempty"`
	K           int    `json:"k"`
	Cohort      bool   `json:"cohort,omitempty"`
	// Noisy marks an aggregate with noise, whose one cell is all its people. Epsilon is what it spent.
	Noisy   bool    `json:"noisy,omitempty"`
	Epsilon float64 `json:"epsilon,omitempty"`
	Layers  []Layer `json:"layers"`
}

// A Layer is figures that can be added up: a cohort's classes, or one statistic over one grouping.
type Layer struct {
	// Counted says that the cells' sizes were published, and Columns whose values went into them.
	Counted bool     `json:"counted,omitempty"`
	Columns []string `json:"columns,omitempty"`
	Cells   []Cell   `json:"cells"`
}

// A Cell is the people behind one figure.
type Cell struct {
	// Group is a digest of the cell's name.
	Group  uint32  `json:"group"`
	People []Token `json:"people"`
	// Rows is set for a cohort's class, which has a place in People for each row.
	Rows []RowID `json:"rows,omitempty"`
	// Values has, for each of the layer's columns, a digest of what each person put in.
	Values [][]uint32 `json:"values,omitempty"`
}

// New returns an empty ledger.
func New() *Ledger { return &Ledger{Version: version, Salt: []byte(rand.Text())} }

// Parse reads a ledger's JSON.
func Parse(file []byte) (*Ledger, error) {
	var l Ledger
	if json.Unmarshal(file, &l) != nil || l.Version < 1 || l.Version > version || len(l.Salt) == 0 || l.Budget < 0 {
		return nil, errFormat
	}
	l.Version = version
	for _, entry := range l.Entries {
		if entry.K < 1 || (entry.Cohort || entry.Noisy) && len(entry.Layers) != 1 || entry.Epsilon < 0 {
			return nil, errFormat
		}
		for _, layer := range entry.Layers {
			for _, cell := range layer.Cells {
				if len(cell.Values) != len(layer.Columns) || cell.Rows != nil && len(cell.Rows) != len(cell.People) ||
					slices.ContainsFunc(cell.Values, func(v []uint32) bool { return len(v) != len(cell.People) }) {
					return nil, errFormat
				}
			}
		}
	}
	return &l, nil
}

// Token returns the token of a subject.
func (l *Ledger) Token(subject string) Token {
	mac := hmac.New(sha256.New, l.Salt)
	mac.Write([]byte(subject))
	return Token(binary.BigEndian.Uint64(mac.Sum(nil)))
}

// Digest shortens text to what shows that it changed.
func Digest(text string) uint32 {
	hash := fnv.New32a()
	hash.Write([]byte(text))
	return hash.Sum32()
}

// DigestNumber is [Digest] for a number in an entry of version 1, but for the digits that the order of a sum can change.
func DigestNumber(number float64) uint32 {
	return Digest(strconv.FormatFloat(float64(float32(number))+0, 'g', 5, 64))
}

// Merged returns a copy in which each key of into has become its value, as when two subjects turn out to be one person.
func (l *Ledger) Merged(into map[Token]Token) *Ledger {
	merged := &Ledger{l.Version, l.Salt, slices.Clone(l.Entries), l.Budget}
	for e := range merged.Entries {
		layers := slices.Clone(merged.Entries[e].Layers)
		for i := range layers {
			layers[i].Cells = slices.Clone(layers[i].Cells)
			for c := range layers[i].Cells {
				layers[i].Cells[c].People = slices.Clone(layers[i].Cells[c].People)
			}
		}
		merged.Entries[e].Layers = layers
	}
	merged.eachPlace(func(cell Cell, i int) { cell.People[i] = cmp.Or(into[cell.People[i]], cell.People[i]) })
	return merged
}

// Forget cuts every tie between the ledger and some people, and reports whether it had any.
// Their places stay, under new tokens, since their absence from a later release would show.
func (l *Ledger) Forget(people map[Token]bool) bool {
	fresh := map[Token]Token{}
	l.eachPlace(func(cell Cell, i int) {
		if old := cell.People[i]; people[old] {
			if _, known := fresh[old]; !known {
				fresh[old] = l.Token(rand.Text())
			}
			cell.People[i] = fresh[old]
			for _, values := range cell.Values {
				values[i] = math.MaxUint32
			}
		}
	})
	return len(fresh) > 0
}

func (l *Ledger) eachPlace(visit func(cell Cell, i int)) {
	for _, entry := range l.Entries {
		for _, layer := range entry.Layers {
			for _, cell := range layer.Cells {
				for i := range cell.People {
					visit(cell, i)
				}
			}
		}
	}
}

// IsFirstVersion reports whether the entry is as a ledger of version 1 had it.
func (e Entry) IsFirstVersion() bool {
	return !e.Noisy && (!e.Cohort || len(e.Layers[0].Cells) == 0 || e.Layers[0].Cells[0].Rows == nil)
}

// Name says which release an entry is, for a refusal.
func (e Entry) Name() string {
	if e.Date == "" {
		return "release " + e.Release.String()
	}
	return "release " + e.Release.String() + " of " + e.Date
}

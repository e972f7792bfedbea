// Package featuretable is how Ring 2 holds the feature tables: Parquet files in
// parts, and the manifest that names them. docs/internals/tables.md gives the design.
package featuretable

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// KindManifest is the kind of a [Manifest], and of their lineage.
const KindManifest rings.Code = "feature_manifest"

// A Manifest is the tables at one moment. None is deleted, so that the last can be found
// without a listing and only one worker can write the next. It holds no subject and no figure.
type Manifest struct {
	Version int        `json:"version"`
	Kind    rings.Code `json:"kind"`
	Round   Round      `json:"round"`
	// Layout is 0 for the first.
	Layout int `json:"layout,omitempty"`
	// Broken says that the round was given up, and that the next has to be a survey.
	Broken bool `json:"broken,omitempty"`
	// Surveyed is the number of the last round that was one.
	Surveyed int `json:"surveyed"`
	// Entry is the last of the journal that the tables follow, and Stamp is that entry's.
	Entry int      `json:"entry"`
	Stamp rings.ID `json:"stamp,omitzero"`
	// Ledger is the oldest generation of the release ledger that is kept.
	Ledger int `json:"ledger"`
	// Register is the round that last wrote the register of notices.
	Register Round `json:"register"`
	// Parts cover every place, in order.
	Parts []Part `json:"parts"`
}

// A Part has the people whose places are from First to Last.
type Part struct {
	First ring2doc.Place `json:"first"`
	Last  ring2doc.Place `json:"last"`
	Round Round          `json:"round"`
	// Weight is a measure of its size, by which it is split.
	Weight int `json:"weight"`
}

// A Round is the work that leads to one manifest. It is that manifest's number, and then random digits,
// so that nothing is taken for its work that a round of the same number wrote before Ring 2 was restored.
type Round string

const (
	prefixDigits = 12
	numberDigits = 8
	randomDigits = 6
)

// NewRound returns a round for the manifest with a number.
func NewRound(number int) Round {
	return Round(fmt.Sprintf("%08x%s", number, rings.NewID().String()[:randomDigits]))
}

// AnyRound stands for whichever round has a number.
func AnyRound(number int) Round { return Round(fmt.Sprintf("%08x%06x", number, 0)) }

// Number returns that of the round's manifest, or 0 for no round.
func (r Round) Number() int {
	number, _ := strconv.ParseInt(string(r[:min(len(r), numberDigits)]), 16, 64)
	return int(number)
}

// A Piece is a kind of object that a round writes.
type Piece uint8

// The pieces. An index and the tables are numbered by their part's first place.
const (
	PiecePlan Piece = iota + 1
	PieceSheet
	PieceRegister
	PieceIndex
	PieceStudies
	PieceSubjects
	PieceWhole
	PieceSeries
	PieceFindings
)

// A Shelf reads one tenant's tables.
type Shelf struct {
	Store  store.Store
	Keys   *keyring.Keyring
	Tenant rings.ID
}

func (s Shelf) prefix() string {
	return ring2doc.LineageOf(s.Tenant, "feature_work").ID(0).String()[:prefixDigits]
}

// ID returns that of one of a round's objects.
func (s Shelf) ID(round Round, piece Piece, number uint16) rings.ID {
	id, _ := rings.ParseID(fmt.Sprintf("%s%s%02x%04x", s.prefix(), round, piece, number)) // a store refuses the id of a bad round
	return id
}

// Origin undoes [Shelf.ID]. The piece is 0 for an object that no round wrote.
func (s Shelf) Origin(id rings.ID) (Round, Piece) {
	digits, ours := strings.CutPrefix(id.String(), s.prefix())
	if !ours {
		return "", 0
	}
	const end = numberDigits + randomDigits
	piece, _ := strconv.ParseUint(digits[end:end+2], 16, 8)
	return Round(digits[:end]), Piece(piece)
}

// Objects returns the ids of a part's index and tables.
func (s Shelf) Objects(p Part) (ids []rings.ID) {
	for _, piece := range []Piece{PieceIndex, PieceStudies, PieceSubjects, PieceSeries, PieceFindings} {
		ids = append(ids, s.ID(p.Round, piece, uint16(p.First)))
	}
	return ids
}

func (s Shelf) open(ctx context.Context, id rings.ID) ([]byte, error) {
	return ring2doc.Open(ctx, s.Store, s.Keys, rings.Ref{Tenant: s.Tenant, Ring: rings.Features, ID: id})
}

// Manifest reads the one with an id.
func (s Shelf) Manifest(ctx context.Context, id rings.ID) (m Manifest, err error) {
	content, err := s.open(ctx, id)
	if err == nil && (json.Unmarshal(content, &m) != nil || m.Version != ring2doc.Version || m.Kind != KindManifest) {
		return Manifest{}, ring2doc.ErrFormat
	}
	return m, err
}

// IsLost reports whether err is that of an object which is missing or damaged.
func IsLost(err error) bool {
	return errors.Is(err, store.ErrNotFound) || errors.Is(err, sealed.ErrDamaged)
}

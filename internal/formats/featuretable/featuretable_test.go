package featuretable

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestIDsAreAsStoredDataHasThem(t *testing.T) {
	tenant := Must(rings.ParseID("000102030405060708090a0b0c0d0e0f"))
	// The prefixes were worked out with sha256sum.
	for want, got := range map[string]rings.ID{
		"b54f3d57c0a60000001fabcdef050400": Shelf{Tenant: tenant}.ID("0000001fabcdef", PieceStudies, 1024),
		"8fe0ab442d0db555482300a60000001f": ring2doc.LineageOf(tenant, KindManifest).ID(31),
		"e4a4fbfd707dd7c84d0e674700000001": ring2doc.LineageOf(tenant, ring2doc.KindEntry).ID(1),
	} {
		if got.String() != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAnIDTellsItsRoundAndPieceToItsOwnTenantAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		number, piece := rapid.IntRange(1, 1<<31-1).Draw(t, "number"), Piece(rapid.Uint8Range(1, uint8(PieceWhole)).Draw(t, "piece"))
		shelf, round := Shelf{Tenant: rings.NewID()}, NewRound(number)
		id := shelf.ID(round, piece, rapid.Uint16().Draw(t, "place"))
		gotRound, gotPiece := shelf.Origin(id)
		if _, others := (Shelf{Tenant: rings.NewID()}).Origin(id); gotRound != round || gotRound.Number() != number || gotPiece != piece || others != 0 {
			t.Fatalf("%s is piece %d of %s", id, gotPiece, gotRound)
		}
	})
}

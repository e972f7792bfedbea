package gate

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// ErrNoDerivative reports a name that the tenant's profile does not have.
var ErrNoDerivative = fault.New("no_derivative", "there is no derivative of that name", "ask for thumbnail, web, or one that gate.profile names")

var usualSides = map[rings.Code]int{"thumbnail": 256, "web": 1600}

// Derive returns a smaller copy of a capture's image, unmasked, for a person to review. It is Ring 1 data, whose reading the caller has audited.
// Without a side, it has that of its name.
func (k *Keeper) Derive(ctx context.Context, capture catalog.Capture, name rings.Code, side int) ([]byte, error) {
	side = cmp.Or(side, k.Rules.profile.Derivatives()[name], usualSides[name])
	if side == 0 {
		return nil, ErrNoDerivative
	}
	var file []byte
	err := k.withPicture(ctx, capture, func(shown *parsed.Capture) (err error) {
		file, err = shown.Derive(ctx, side)
		return err
	})
	return file, err
}

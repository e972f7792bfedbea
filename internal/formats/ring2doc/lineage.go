package ring2doc

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// A Lineage is documents that are numbered from 1, and whose ids follow from their numbers.
// A store never replaces an object, so of two writers only one can write the next.
type Lineage struct {
	tenant rings.ID
	prefix string
}

// LineageOf returns a tenant's lineage for one kind of document.
func LineageOf(tenant rings.ID, kind rings.Code) Lineage {
	sum := sha256.Sum256([]byte(tenant.String() + string(kind)))
	return Lineage{tenant, hex.EncodeToString(sum[:12])}
}

// ID returns that of the document with a number.
func (l Lineage) ID(number int) rings.ID {
	id, _ := rings.ParseID(fmt.Sprintf("%s%08x", l.prefix, number)) // 32 digits by construction
	return id
}

// Number undoes [Lineage.ID]. It is 0 for an id of another lineage.
func (l Lineage) Number(id rings.ID) int {
	digits, ours := strings.CutPrefix(id.String(), l.prefix)
	if !ours {
		return 0
	}
	number, _ := strconv.ParseInt(digits, 16, 64)
	return int(number)
}

// Has reports whether the store has the document with a number.
func (l Lineage) Has(ctx context.Context, in store.Store, number int) (bool, error) {
	return Exists(ctx, in, rings.Ref{Tenant: l.tenant, Ring: rings.Features, ID: l.ID(number)})
}

// Last finds the highest number, or 0, without a listing. It starts from known if that is still
// there. It looks past the first number that is missing, so that a lost document does not hide the later ones.
func (l Lineage) Last(ctx context.Context, in store.Store, known int) (last int, err error) {
	has := func(number int) (found bool) {
		if err == nil && number > 0 && number <= math.MaxInt32 {
			found, err = l.Has(ctx, in, number)
		}
		return found
	}
	// Each look is a request, so only a search from nothing looks far.
	reach := 1 << 24
	if has(known) {
		last, reach = known, 2
	}
	for step := 1; step <= reach; step *= 2 {
		if !has(last + step) {
			continue
		}
		for last += step; has(last + step); step *= 2 {
			last += step
		}
		for step /= 2; step > 0; step /= 2 {
			if has(last + step) {
				last += step
			}
		}
		step = 1 // the next number is missing, so the one after it is looked at
	}
	return last, err
}

// Exists reports whether a store has an object.
func Exists(ctx context.Context, in store.Store, ref rings.Ref) (bool, error) {
	object, err := in.Open(ctx, ref)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, object.Close()
}

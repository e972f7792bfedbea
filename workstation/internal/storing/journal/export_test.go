package journal

import (
	"context"
	"encoding/json"
	"reflect"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Read lets a test see what an entry still gives away.
func (k *Keeper) Read(ctx context.Context, position int64) (catalog.Entry, error) {
	return k.read(ctx, position)
}

func FuzzEntry(f *testing.F) {
	f.Add([]byte(`{"version": 1, "position": 7, "id": "` + rings.NewID().String() + `", "sealed": "AA=="}`))
	f.Add([]byte(`[null, 7, "text", ["AA=="]]`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if file, err := parse(text, 7); err == nil && (file.Position != 7 || file.Version != version) {
			t.Errorf("took %+v", file)
		}
		var row, again database.Row
		if json.Unmarshal(text, &row) == nil && row != nil {
			if err := json.Unmarshal(Must(json.Marshal(row)), &again); err != nil || !reflect.DeepEqual(row, again) {
				t.Errorf("%v comes back as %v", row, again)
			}
		}
	})
}

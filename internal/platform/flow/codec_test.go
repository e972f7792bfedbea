package flow

import (
	"testing"

	"go.temporal.io/sdk/converter"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

func TestOnlyAHolderOfTheRing2RootReadsOrWritesPayloads(t *testing.T) {
	root := keyring.Root{Tenant: rings.NewID(), Ring: rings.Features}
	with := func(keys *keyring.Keyring) converter.DataConverter {
		data, err := dataConverter(keys, root.Tenant)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	keys := keyring.Generate(root)
	for name, c := range map[string]struct {
		writer converter.DataConverter
		read   bool
	}{
		"another process of the tenant": {with(keys), true},
		"another root":                  {with(keyring.Generate(root)), false},
		"no encryption":                 {converter.GetDefaultDataConverter(), false},
	} {
		payload, err := c.writer.ToPayload("order")
		if err != nil {
			t.Fatal(err)
		}
		var got string
		if err := with(keys).FromPayload(payload, &got); (err == nil && got == "order") != c.read {
			t.Errorf("%s: read %q, %v", name, got, err)
		}
	}
}

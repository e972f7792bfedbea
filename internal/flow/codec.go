package flow

import (
	commonpb "go.temporal.io/api/common/v1"
	"go.temporal.io/sdk/converter"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

const (
	encoding       = "binary/ringfence-v1"
	keyMetadata    = "ringfence-key"
	payloadContext = "workflow payload"
)

var errClearPayload = fault.New("clear_payload", "a workflow payload is not encrypted",
	"start Ringfence's workflows through Ringfence alone")

// codec encrypts payloads under a key of this process. That key travels with
// them, wrapped by the Ring 2 root, which both the workstation and the cloud hold.
type codec struct {
	keys    *keyring.Keyring
	root    keyring.Root
	own     rings.Key
	wrapped []byte
}

func newCodec(keys *keyring.Keyring, tenant rings.ID) (*codec, error) {
	c := &codec{keys: keys, root: keyring.Root{Tenant: tenant, Ring: rings.Features}, own: rings.NewKey()}
	var err error
	c.wrapped, err = keys.Wrap(c.root, c.own, payloadContext)
	return c, err
}

// Encode implements [converter.PayloadCodec].
func (c *codec) Encode(payloads []*commonpb.Payload) ([]*commonpb.Payload, error) {
	encoded := make([]*commonpb.Payload, len(payloads))
	for i, payload := range payloads {
		plain, err := payload.Marshal()
		if err != nil {
			return nil, err
		}
		encoded[i] = &commonpb.Payload{
			Metadata: map[string][]byte{converter.MetadataEncoding: []byte(encoding), keyMetadata: c.wrapped},
			Data:     sealed.Encrypt(c.own, plain, payloadContext),
		}
	}
	return encoded, nil
}

// Decode refuses clear payloads, so that whoever can reach Temporal still cannot give us orders.
func (c *codec) Decode(payloads []*commonpb.Payload) ([]*commonpb.Payload, error) {
	decoded := make([]*commonpb.Payload, len(payloads))
	for i, payload := range payloads {
		if string(payload.GetMetadata()[converter.MetadataEncoding]) != encoding {
			return nil, errClearPayload
		}
		key, err := c.keys.Unwrap(c.root, payload.GetMetadata()[keyMetadata], payloadContext)
		if err != nil {
			return nil, err
		}
		plain, err := sealed.Decrypt(key, payload.GetData(), payloadContext)
		if err != nil {
			return nil, err
		}
		decoded[i] = &commonpb.Payload{}
		if err := decoded[i].Unmarshal(plain); err != nil {
			return nil, err
		}
	}
	return decoded, nil
}

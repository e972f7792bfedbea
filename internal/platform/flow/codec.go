package flow

import (
	"bytes"
	"errors"
	"sync/atomic"

	commonpb "go.temporal.io/api/common/v1"
	"go.temporal.io/sdk/converter"

	"github.com/ringfence/ringfence/internal/platform/fault"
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
	wrapped atomic.Pointer[[]byte]
}

// NewCodec returns what opens and seals a tenant's payloads, for reading a history.
func NewCodec(keys *keyring.Keyring, tenant rings.ID) (converter.PayloadCodec, error) {
	return newCodec(keys, tenant)
}

func newCodec(keys *keyring.Keyring, tenant rings.ID) (*codec, error) {
	c := &codec{keys: keys, root: keyring.Root{Tenant: tenant, Ring: rings.Features}, own: rings.NewKey()}
	if _, err := c.wrappedKey(); err != nil && !errors.Is(err, keyring.ErrUnavailable) {
		return nil, err
	}
	return c, nil
}

func (c *codec) wrappedKey() ([]byte, error) {
	if c.wrapped.Load() == nil {
		wrapped, err := c.keys.Wrap(c.root, c.own, payloadContext)
		if err != nil {
			return nil, err
		}
		c.wrapped.CompareAndSwap(nil, &wrapped)
	}
	return *c.wrapped.Load(), nil
}

// unwrap needs no keyring for this process's own payloads.
func (c *codec) unwrap(wrapped []byte) (rings.Key, error) {
	if own := c.wrapped.Load(); own != nil && bytes.Equal(*own, wrapped) {
		return c.own, nil
	}
	return c.keys.Unwrap(c.root, wrapped, payloadContext)
}

// Encode implements [converter.PayloadCodec].
func (c *codec) Encode(payloads []*commonpb.Payload) ([]*commonpb.Payload, error) {
	wrapped, err := c.wrappedKey()
	if err != nil {
		return nil, err
	}
	encoded := make([]*commonpb.Payload, len(payloads))
	for i, payload := range payloads {
		plain, err := payload.Marshal()
		if err != nil {
			return nil, err
		}
		encoded[i] = &commonpb.Payload{
			Metadata: map[string][]byte{converter.MetadataEncoding: []byte(encoding), keyMetadata: wrapped},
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
		key, err := c.unwrap(payload.GetMetadata()[keyMetadata])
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

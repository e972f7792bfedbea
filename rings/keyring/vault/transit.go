package vault

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"

	"github.com/hashicorp/vault/api"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

// transit is a [keyring.Service]. Its keys are derived ones, which bind a
// ciphertext to its purpose in a way that Vault's rewrap keeps.
type transit struct {
	*session
	mount string
	cache *cache
}

func (t *transit) path(operation string, root keyring.Root) string {
	return t.mount + "/" + operation + "/" + root.String()
}

func (t *transit) use(ctx context.Context, operation string, root keyring.Root, purpose, field, value string) (*api.Secret, error) {
	// Vault refuses an empty context.
	bound := base64.StdEncoding.EncodeToString([]byte("ringfence " + purpose))
	return t.call(ctx, t.path(operation, root), map[string]any{field: value, "context": bound})
}

func (t *transit) Wrap(ctx context.Context, root keyring.Root, key rings.Key, purpose string) ([]byte, int, error) {
	return ciphertextIn(t.use(ctx, "encrypt", root, purpose, "plaintext", base64.StdEncoding.EncodeToString(key.Reveal())))
}

func (t *transit) Rewrap(ctx context.Context, root keyring.Root, old []byte, purpose string) ([]byte, int, error) {
	if len(old) == 0 {
		return nil, 0, sealed.ErrDamaged
	}
	return ciphertextIn(t.use(ctx, "rewrap", root, purpose, "ciphertext", string(old)))
}

func ciphertextIn(reply *api.Secret, err error) ([]byte, int, error) {
	if err != nil {
		return nil, 0, err
	}
	ciphertext, _ := reply.Data["ciphertext"].(string)
	generation := numberIn(reply, "key_version")
	if ciphertext == "" || generation < 1 {
		return nil, 0, errReply
	}
	return []byte(ciphertext), generation, nil
}

func numberIn(reply *api.Secret, field string) int {
	text, _ := reply.Data[field].(json.Number)
	number, _ := text.Int64()
	return int(number)
}

func (t *transit) Unwrap(ctx context.Context, root keyring.Root, ciphertext []byte, purpose string) (rings.Key, error) {
	if len(ciphertext) == 0 {
		return rings.Key{}, sealed.ErrDamaged
	}
	name := cacheName{root, purpose, string(ciphertext)}
	if key, ok := t.cache.get(name); ok {
		return key, nil
	}
	reply, err := t.use(ctx, "decrypt", root, purpose, "ciphertext", name.ciphertext)
	if err != nil {
		return rings.Key{}, err
	}
	plaintext, _ := reply.Data["plaintext"].(string)
	secret, _ := base64.StdEncoding.DecodeString(plaintext)
	defer clear(secret)
	key, err := rings.KeyFromBytes(secret)
	if err != nil {
		return rings.Key{}, errReply
	}
	t.cache.add(name, key)
	return key, nil
}

func (t *transit) Forget(root keyring.Root, purpose string) { t.cache.forget(root, purpose) }

func (t *transit) Ensure(ctx context.Context, root keyring.Root) error {
	_, err := t.Latest(ctx, root)
	if errors.Is(err, errMissing) {
		if _, err = t.call(ctx, t.path("keys", root), map[string]any{"type": "aes256-gcm96", "derived": true}); err == nil {
			_, err = t.Latest(ctx, root)
		}
	}
	return err
}

func (t *transit) Latest(ctx context.Context, root keyring.Root) (int, error) {
	reply, err := t.call(ctx, t.path("keys", root), nil)
	switch {
	case err != nil:
		return 0, err
	case numberIn(reply, "latest_version") < 1:
		return 0, errMissing
	case reply.Data["derived"] != true:
		return 0, errNotDerived.About(root.String())
	}
	return numberIn(reply, "latest_version"), nil
}

func (t *transit) Rotate(ctx context.Context, root keyring.Root) error {
	before, err := t.Latest(ctx, root)
	if err != nil {
		return err
	}
	if _, err := t.call(ctx, t.path("keys", root)+"/rotate", map[string]any{}); err != nil {
		return err
	}
	// The library takes a redirect, which has no body, for success.
	after, err := t.Latest(ctx, root)
	if err == nil && after <= before {
		return errReply
	}
	return err
}

// Holds asks Vault to decrypt nonsense. Only a caller whom the policy admits is told that it is nonsense.
func (t *transit) Holds(ctx context.Context, root keyring.Root) (bool, error) {
	_, err := t.use(ctx, "decrypt", root, "probe", "ciphertext", "vault:v1:"+base64.StdEncoding.EncodeToString(make([]byte, 60)))
	switch {
	case errors.Is(err, errDenied):
		return false, nil
	case errors.Is(err, sealed.ErrDamaged), errors.Is(err, errVersion), errors.Is(err, errMissing):
		return true, nil
	case err == nil:
		return false, errReply
	}
	return false, err
}

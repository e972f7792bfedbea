package vault

import (
	"cmp"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

const (
	defaultCacheKeys = 4096
	defaultCacheFor  = time.Minute
)

// A cache holds unwrapped keys, so that a series costs one call and not one for
// each image. Use does not extend a key's stay, so sealing Vault ends all access within life.
type cache struct {
	keys *lru.Cache[cacheName, cached]
	life time.Duration
}

type cacheName struct {
	root                keyring.Root
	purpose, ciphertext string
}

type cached struct {
	key     rings.Key
	expires time.Time
}

func newCache(size int, life time.Duration) *cache {
	keys, _ := lru.New[cacheName, cached](max(cmp.Or(size, defaultCacheKeys), 1)) // fails only for a size below 1
	if size < 0 {
		return &cache{keys: keys}
	}
	return &cache{keys, cmp.Or(life, defaultCacheFor)}
}

func (c *cache) get(name cacheName) (rings.Key, bool) {
	entry, ok := c.keys.Get(name)
	return entry.key, ok && time.Now().Before(entry.expires)
}

func (c *cache) add(name cacheName, key rings.Key) {
	if c.life > 0 {
		c.keys.Add(name, cached{key, time.Now().Add(c.life)})
	}
}

func (c *cache) forget(root keyring.Root, purpose string) {
	for _, name := range c.keys.Keys() {
		if name.root == root && name.purpose == purpose {
			c.keys.Remove(name)
		}
	}
}

func (c *cache) sweep() {
	now := time.Now()
	for _, name := range c.keys.Keys() {
		if entry, ok := c.keys.Peek(name); ok && !now.Before(entry.expires) {
			c.keys.Remove(name)
		}
	}
}

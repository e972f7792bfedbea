package api

import (
	"crypto/rand"
	"maps"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
)

// passes are secrets that stand for an account until they expire. They live in
// memory, so a restart ends them all. The zero value is empty.
type passes struct {
	mu     sync.Mutex
	byHash map[string]pass
}

type pass struct {
	account Account
	expires time.Time
}

func (p *passes) issue(account Account, expires time.Time) (secret string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byHash == nil {
		p.byHash = map[string]pass{}
	}
	maps.DeleteFunc(p.byHash, func(_ string, old pass) bool { return time.Now().After(old.expires) })
	secret = rand.Text()
	p.byHash[wire.TokenHash(secret)] = pass{account, expires}
	return secret
}

// check returns the account of a live pass, and with once set uses the pass up.
func (p *passes) check(secret string, once bool) (Account, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	hash := wire.TokenHash(secret)
	found, ok := p.byHash[hash]
	if once {
		delete(p.byHash, hash)
	}
	return found.account, ok && time.Now().Before(found.expires)
}

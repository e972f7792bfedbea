package studies

import (
	"crypto/sha256"
	"slices"
	"strings"
	"sync"

	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const mostRemembered = 200_000

// modalities remembers them by a study's sealed summary, so that a search need not open each patient's key again.
type modalities struct {
	mu sync.Mutex
	of map[[sha256.Size]byte][]string
}

func includes(all []string, wanted string) bool {
	return slices.ContainsFunc(all, func(one string) bool { return strings.EqualFold(one, wanted) })
}

// lacks is false for a study that it does not know.
func (m *modalities) lacks(study catalog.Study, wanted string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	all, known := m.of[sha256.Sum256(study.Summary)]
	return known && wanted != "" && !includes(all, wanted)
}

// learn reports whether wanted is among all.
func (m *modalities) learn(study catalog.Study, all []string, wanted string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.of == nil || len(m.of) == mostRemembered {
		m.of = map[[sha256.Size]byte][]string{}
	}
	m.of[sha256.Sum256(study.Summary)] = all
	return includes(all, wanted)
}

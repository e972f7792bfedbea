package cloud

import (
	"testing"

	"github.com/ringfence/ringfence/internal/flow/flowtest"
)

func TestSavedHistoriesReplay(t *testing.T) { flowtest.Replay(t, new(releaser).register) }

package cloud

import (
	"testing"

	"github.com/ringfence/ringfence/internal/testing/flowtest"
)

func TestSavedHistoriesReplay(t *testing.T) { flowtest.Replay(t, new(releaser).register) }

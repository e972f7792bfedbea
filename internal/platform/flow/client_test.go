package flow

import (
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

func TestPlaintextIsForLoopbackAlone(t *testing.T) {
	_, err := Dial(Config{Address: "temporal.example:7233", Plaintext: true}, Caller{})
	if fault.CodeOf(err) != "temporal_plaintext" {
		t.Errorf("got %v", err)
	}
}

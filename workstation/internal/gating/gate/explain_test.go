package gate

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func TestNoReasonMentionsACommandLineFlag(t *testing.T) {
	ofFolders := append(slices.Collect(maps.Keys(atWorkstation)), deid.ReasonUltrasound, deid.ReasonUnknownClass, "text_remains", "masks_hide_scan")
	for _, code := range ofFolders {
		if _, next, _ := deid.Explain(code); !strings.Contains(next, " --") {
			t.Errorf("%s needs no other words: %q", code, next)
		}
	}
	for _, code := range slices.AppendSeq[[]rings.Code](ofFolders, maps.Keys(reasons)) {
		if reason := Explain(code); reason.Next == "" || strings.Contains(reason.Why+reason.Next, "--") {
			t.Errorf("%+v", reason)
		}
	}
}

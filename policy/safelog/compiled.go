package safelog

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"unsafe"
)

// isCompiledIn reports whether text lies in the program's read-only data. Text
// there was fixed before any patient came, whoever passes it.
func isCompiledIn(text string) bool {
	if len(text) < 2 {
		// The runtime serves one-byte strings from a read-only table of its own.
		return text == ""
	}
	start, end := constantsRange()
	return start <= addressOf(text) && addressOf(text) < end
}

// constantsRange finds the read-only mapping that holds this package's string
// constants. Without /proc the range is empty, and all text is withheld.
var constantsRange = sync.OnceValues(func() (start, end uintptr) {
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return 0, 0
	}
	known := addressOf(withheld)
	for line := range strings.Lines(string(maps)) {
		var mode string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &mode); err != nil {
			continue
		}
		if start <= known && known < end && !strings.Contains(mode, "w") {
			return start, end
		}
	}
	return 0, 0
})

func addressOf(text string) uintptr {
	return uintptr(unsafe.Pointer(unsafe.StringData(text))) //nolint:gosec // Compared, never followed.
}

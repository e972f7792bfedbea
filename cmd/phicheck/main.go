// Phicheck runs the checker of package phicheck: go run ./cmd/phicheck ./...
package main

import (
	"os"
	"slices"

	"golang.org/x/tools/go/analysis/singlechecker"

	"github.com/ringfence/ringfence/cmd/phicheck/internal/phicheck"
)

func main() {
	// The checker skips tests, so compiling them would only cost time.
	os.Args = slices.Insert(os.Args, 1, "-test=false")
	singlechecker.Main(phicheck.Analyzer)
}

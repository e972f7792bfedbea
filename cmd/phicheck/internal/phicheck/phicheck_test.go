package phicheck_test

import (
	"testing"

	"golang.org/x/tools/go/analysis/analysistest"

	"github.com/ringfence/ringfence/cmd/phicheck/internal/phicheck"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// The cases import the real packages and Temporal's real SDK. A line without a
// "want" comment must give no finding, which also holds for the last four
// packages: they do what the rules forbid elsewhere.
func TestRules(t *testing.T) {
	testenv.Slow(t)
	analysistest.Run(t, "../../../..", phicheck.Analyzer,
		"./cmd/phicheck/internal/phicheck/testdata/values", "./cmd/phicheck/internal/phicheck/testdata/workflows",
		"./cmd/phicheck/internal/phicheck/testdata/bypass", "./cmd/phicheck/internal/phicheck/testdata/exemptions",
		"./policy/safelog", "./internal/platform/task", "./policy", "./rings/internal/storetest")
}

func TestDependenciesNeedNoSource(t *testing.T) {
	if len(phicheck.Analyzer.FactTypes) > 0 || len(phicheck.Analyzer.Requires) > 0 {
		t.Error("with facts, a driver type-checks every dependency from source, Temporal's server included")
	}
}

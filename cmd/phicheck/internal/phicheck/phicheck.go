// Package phicheck keeps PHI out of logs, errors, panics and Temporal, and
// closes the ways round the logger and the gates. docs/internals/logging.md lists the rules.
//
// It looks at one package at a time and declares no facts, so that a driver
// reads dependencies from the build cache and not from their source.
package phicheck

import (
	"go/ast"
	"strings"

	"golang.org/x/tools/go/analysis"
)

const (
	module      = "github.com/ringfence/ringfence/"
	ringsPath   = module + "rings"
	policyPath  = module + "policy"
	safelogPath = module + "policy/safelog"
	faultPath   = module + "internal/platform/fault"
	taskPath    = module + "internal/platform/task"
	sdkPath     = "go.temporal.io/sdk"
)

// Analyzer checks every file but tests.
var Analyzer = &analysis.Analyzer{
	Name: "phicheck",
	Doc: "keep PHI out of logs, errors and workflows\n\n" +
		"To exempt a line, end it with " + directive + " and the reason. See docs/internals/logging.md.",
	Run: run,
}

type checker struct {
	*analysis.Pass
	taint      *taint
	exemptions exemptions
}

func run(pass *analysis.Pass) (any, error) {
	var files []*ast.File
	for _, file := range pass.Files {
		if !strings.HasSuffix(pass.Fset.File(file.Pos()).Name(), "_test.go") {
			files = append(files, file)
		}
	}
	c := &checker{pass, traceTaint(pass.Pkg, pass.TypesInfo, files), readExemptions(files)}
	for _, file := range files {
		for node := range ast.Preorder(file) {
			c.checkLeak(node)
			c.checkBypass(node)
		}
	}
	c.exemptions.reportFaulty(pass)
	return nil, nil
}

func (c *checker) report(node ast.Node, message string) {
	if !c.exemptions.cover(c.Fset, node.Pos()) {
		c.Report(analysis.Diagnostic{Pos: node.Pos(), End: node.End(), Message: message})
	}
}

// within reports whether the package at path is tree, or lies below it.
func within(path, tree string) bool { return path == tree || strings.HasPrefix(path, tree+"/") }

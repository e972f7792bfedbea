package phicheck

import (
	"go/ast"
	"go/token"
	"slices"
	"strings"

	"golang.org/x/tools/go/analysis"
)

const directive = "//phicheck:allow"

type exemption struct {
	pos             token.Pos
	hasReason, used bool
}

type exemptions []*exemption

func readExemptions(files []*ast.File) exemptions {
	var all exemptions
	for _, file := range files {
		for _, group := range file.Comments {
			for _, comment := range group.List {
				if words := strings.Fields(comment.Text); words[0] == directive {
					all = append(all, &exemption{pos: comment.Pos(), hasReason: len(words) > 1})
				}
			}
		}
	}
	return all
}

// cover reports whether a finding at pos is exempt, and notes the exemption's use.
func (all exemptions) cover(fset *token.FileSet, pos token.Pos) bool {
	file := fset.File(pos)
	i := slices.IndexFunc(all, func(e *exemption) bool {
		return e.hasReason && fset.File(e.pos) == file && file.Line(e.pos) == file.Line(pos)
	})
	if i >= 0 {
		all[i].used = true
	}
	return i >= 0
}

func (all exemptions) reportFaulty(pass *analysis.Pass) {
	for _, e := range all {
		switch {
		case !e.hasReason:
			pass.Reportf(e.pos, "the exemption has no reason; say why the line is safe")
		case !e.used:
			pass.Reportf(e.pos, "the exemption exempts nothing; remove it, or move it to the line of the finding")
		}
	}
}

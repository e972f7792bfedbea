package imports

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/formats/terminology"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// termsAtOnce keeps a large vocabulary from holding up intake's commits.
const termsAtOnce = 1000

var termColumns = layout{
	"system":     {"code system", "coding system", "vocabulary", "vocabulary id", "scheme"},
	"code":       {"code value", "concept id", "concept code", "sctid"},
	"display":    {"code display", "term", "name", "description", "concept name", "preferred term", "title"},
	"ingredient": {"active ingredient"},
	"form":       {"dose form"},
	"strength":   {},
}

var (
	errTerm     = fault.New("bad_term", "the cell is empty, too long, or not one line", "give a system of at most 200 bytes, a code of 100, and words of 500")
	errNoSystem = fault.New("no_system", "the row does not say which system its code is of", "add the column system, or name one for the whole file")
	errTwoTerms = fault.New("code_repeated", "an earlier row has this code with other words", "keep one row for each code")
)

// Vocabulary adds each row to the terms of a kind, or replaces the term with its code. system is that of the rows which name none.
func (i Importer) Vocabulary(ctx context.Context, actor policy.Actor, kind rings.Code, system string, file []byte, options Options) (wire.ImportReport, error) {
	j, earlier := newJob(options), map[[2]string]wire.VocabularyTerm{}
	var terms []wire.VocabularyTerm
	err := j.read(file, termColumns, [][]string{{"code"}, {"display"}}, func(r *row) error {
		term := r.term(system)
		key := [2]string{term.System, strings.ToLower(term.Code)}
		switch first, repeated := earlier[key]; {
		case r.failed:
		case repeated && first != term:
			r.fail("code", errTwoTerms)
		case repeated:
			j.count("repeated")
		case terminology.Public(term.System, term.Code) == "":
			j.count("local_codes")
			earlier[key], terms = term, append(terms, term)
		default:
			j.count("public_codes")
			earlier[key], terms = term, append(terms, term)
		}
		return nil
	})
	if err != nil {
		return j.report, err
	}
	return i.store(ctx, j, actor, "vocabulary_import", []func() error{func() (err error) {
		for some := range slices.Chunk(terms, termsAtOnce) {
			if err == nil && !j.DryRun {
				err = i.Book.Patients.Catalog.Records.SaveTerms(ctx, kind, some)
			}
		}
		return err
	}})
}

func (r *row) term(system string) wire.VocabularyTerm {
	if r.cells["system"] = cmp.Or(r.cells["system"], system); strings.TrimSpace(r.cells["system"]) == "" {
		r.fail("system", errNoSystem)
	}
	for _, column := range []string{"system", "code", "display", "ingredient", "form", "strength"} {
		cell, most := r.cells[column], cmp.Or(map[string]int{"system": 200, "code": 100}[column], 500)
		if len(cell) > most || strings.ContainsFunc(cell, unicode.IsControl) || cell == "" && (column == "code" || column == "display") {
			r.fail(column, errTerm)
		}
	}
	if scientific.MatchString(r.cells["code"]) {
		r.fail("code", errNumber)
	}
	spelling, _ := terminology.System(r.cells["system"])
	return wire.VocabularyTerm{
		System: spelling, Code: r.cells["code"], Display: r.cells["display"], Ingredient: r.cells["ingredient"], Form: r.cells["form"], Strength: r.cells["strength"],
	}
}

package products

import (
	"context"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/formats/terminology"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A label is a code of some system, however it is spelt.
type label struct{ system, code string }

func labelOf(system, code string) label {
	system, _ = terminology.System(system)
	return label{system, strings.ToLower(strings.TrimSpace(code))}
}

// Resolve returns a code as its vocabulary has it, or notes under field why it cannot. The system may be left out if only one has the code.
func (r *Register) Resolve(ctx context.Context, kind rings.Code, said wire.Coding, field string, wrong *wire.Violations) (wire.Coding, error) {
	sought := labelOf(said.System, said.Code)
	if sought.code == "" {
		wrong.Unless(said.System == "" && said.Display == "", field, "is needed with a system or a display")
		return wire.Coding{}, nil
	}
	terms, err := r.rows().TermsWithCode(ctx, kind, strings.ReplaceAll(sought.code, "\x00", " "))
	terms = slices.DeleteFunc(terms, func(t wire.VocabularyTerm) bool { return sought.system != "" && t.System != sought.system })
	wrong.Unless(len(terms) > 0, field, "is in no imported vocabulary; an admin can import or map it, or words can be sent in its place")
	wrong.Unless(len(terms) < 2, field, "is in two vocabularies, so its system has to be named")
	if len(terms) != 1 {
		return said, err
	}
	return wire.Coding{System: terms[0].System, Code: terms[0].Code, Display: terms[0].Display}, err
}

// Conclude gives a conclusion its code: that which the product maps its label to, or else its own. prefix starts the names of its fields.
func (r *Register) Conclude(ctx context.Context, p Product, c *wire.Conclusion, prefix string, wrong *wire.Violations) (err error) {
	said, sought := c.Coding, labelOf(c.System, c.Code)
	wrong.Unless(sought.code != "" || strings.TrimSpace(c.Text) != "", prefix+"code_value", "or free_text is needed")
	mapped := slices.DeleteFunc(slices.Clone(p.Mappings), func(m wire.Mapping) bool {
		source := labelOf(m.SourceSystem, m.SourceCode)
		return source.code != sought.code || sought.system != "" && source.system != sought.system
	})
	wrong.Unless(len(mapped) < 2, prefix+"code_system", "is needed, since two mappings have this label")
	if c.Original = nil; len(mapped) > 0 {
		c.Original, c.Coding = &said, wire.Coding{System: mapped[0].TargetSystem, Code: mapped[0].TargetCode}
	}
	c.Coding, err = r.Resolve(ctx, wire.Diagnoses, c.Coding, prefix+"code_value", wrong)
	return err
}

// Vocabularies lists what has been imported.
func (r *Register) Vocabularies(ctx context.Context) ([]wire.Vocabulary, error) {
	all, err := r.rows().Vocabularies(ctx)
	for i := range all {
		_, all[i].Standard = terminology.System(all[i].System)
	}
	return all, err
}

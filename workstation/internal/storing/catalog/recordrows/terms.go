package recordrows

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

const mostWords = 4

// SaveTerms adds terms to a vocabulary, or replaces those with the same system and code.
func (c Tables) SaveTerms(ctx context.Context, kind rings.Code, terms []wire.VocabularyTerm) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		for _, term := range terms {
			content, err := json.Marshal(term)
			if err == nil {
				_, err = tx.Exec(`INSERT INTO terms (tenant, kind, code, system, words, content) VALUES (?, ?, ?, ?, ?, ?)
					ON CONFLICT (tenant, kind, code, system) DO UPDATE SET words = excluded.words, content = excluded.content WHERE terms.content != excluded.content`,
					c.t.ID, kind, strings.ToLower(term.Code), term.System, strings.ToLower(term.Code+" "+term.Display+" "+term.Ingredient), content)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (c Tables) terms(ctx context.Context, query string, args ...any) ([]wire.VocabularyTerm, error) {
	rows, err := database.Query(ctx, c.t.DB, database.Column[[]byte], `SELECT content FROM terms WHERE tenant = ? AND kind = ? AND `+query, append([]any{c.t.ID}, args...)...)
	terms := make([]wire.VocabularyTerm, len(rows))
	for i := 0; i < len(rows) && err == nil; i++ {
		err = json.Unmarshal(rows[i], &terms[i])
	}
	return terms, err
}

// TermsWithCode returns each system's term with a code, in any letter case.
func (c Tables) TermsWithCode(ctx context.Context, kind rings.Code, code string) ([]wire.VocabularyTerm, error) {
	return c.terms(ctx, `code = ?`, kind, strings.ToLower(code))
}

// FindTerms returns up to limit terms that have each of the first words of text, the shortest first.
func (c Tables) FindTerms(ctx context.Context, kind rings.Code, text string, limit int) ([]wire.VocabularyTerm, error) {
	args := []any{kind}
	for _, word := range append(strings.Fields(strings.ToLower(text)), make([]string, mostWords)...)[:mostWords] {
		args = append(args, "%"+strings.NewReplacer("!", "!!", "%", "!%", "_", "!_", "\x00", "").Replace(word)+"%")
	}
	return c.terms(ctx, strings.Repeat(`words LIKE ? ESCAPE '!' AND `, mostWords-1)+`words LIKE ? ESCAPE '!' ORDER BY length(words), code LIMIT ?`, append(args, limit)...)
}

// Vocabularies counts the terms of each kind and system.
func (c Tables) Vocabularies(ctx context.Context) ([]wire.Vocabulary, error) {
	return database.Query(ctx, c.t.DB, func(v *wire.Vocabulary) []any { return []any{&v.Kind, &v.System, &v.Terms} },
		`SELECT kind, system, count(*) FROM terms WHERE tenant = ? GROUP BY kind, system ORDER BY kind, system`, c.t.ID)
}

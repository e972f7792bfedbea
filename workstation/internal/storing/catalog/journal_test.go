package catalog

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A new table has to be put on one side or the other, or a restore would lose its rows in silence.
func TestEveryTableIsJournaledOrHasAReasonNotToBe(t *testing.T) {
	unkept := strings.Fields(`audit_events audit_captures audit_checkpoints audit_shipped audit_histories audited_settings
		traces trace_parts erasures_applied replies deliveries patient_changes labels_due journal_head decisions goose_db_version sqlite_sequence`)
	c := Must(Open(t.Context(), filepath.Join(t.TempDir(), "catalog.db"), rings.NewID()))
	defer c.Close()
	for _, table := range Must(database.Query(t.Context(), c.db, func(r *[2]string) []any { return []any{&r[0], &r[1]} }, `
		SELECT t.name, coalesce(group_concat(c.name, ' ' ORDER BY c.pk) FILTER (WHERE c.pk > 0), '')
		FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' GROUP BY t.name`)) {
		if kept, is := keptTables[table[0]]; is == slices.Contains(unkept, table[0]) || is && strings.Join(kept.keyColumns(), " ") != table[1] {
			t.Errorf("%s, with the key %q, is listed as %+v", table[0], table[1], kept)
		}
	}
}

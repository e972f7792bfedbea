package catalog

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Why a capture waits for a person to say whose it is.
const (
	ReasonErasedStudy     rings.Code = "erased_study"
	ReasonWithdrawnBefore rings.Code = "withdrawn_before"
)

func (c *Catalog) bury(tx database.Tx, reason rings.Code, hashes ...[]byte) error {
	for _, hash := range hashes {
		if _, err := tx.Exec(`INSERT INTO tombstones (tenant, hash, reason) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, c.tenant, hex.EncodeToString(hash), reason); err != nil {
			return err
		}
	}
	return nil
}

// Tombstones returns the reason for each of these keyed hashes that has one, by the hash as a string.
func (c *Catalog) Tombstones(ctx context.Context, hashes [][]byte) (map[string]rings.Code, error) {
	sought := make([]string, len(hashes))
	for i, hash := range hashes {
		sought[i] = hex.EncodeToString(hash)
	}
	type tombstone struct {
		hash   string
		reason rings.Code
	}
	rows, err := database.Query(ctx, c.db, func(t *tombstone) []any { return []any{&t.hash, &t.reason} },
		`SELECT hash, reason FROM tombstones WHERE tenant = ?1 AND hash IN `+listed, c.tenant, asJSON{sought})
	found := map[string]rings.Code{}
	for _, row := range rows {
		hash, _ := hex.DecodeString(row.hash)
		found[string(hash)] = row.reason
	}
	return found, err
}

// StudyLookups returns the keyed hashes of the studies of one patient's record.
func (c *Catalog) StudyLookups(ctx context.Context, patient rings.ID) ([][]byte, error) {
	return database.Query(ctx, c.db, database.Column[[]byte], `SELECT lookup FROM studies WHERE tenant = ? AND patient = ?`, c.tenant, patient)
}

// rivals pairs each study t with each study o that has its UID under another person, while both have captures and no one has accepted that.
const rivals = ` FROM studies t
	JOIN studies o ON o.tenant = t.tenant AND o.lookup = t.lookup AND o.contested = 1
	JOIN patients tp ON tp.tenant = t.tenant AND tp.id = t.patient JOIN patients op ON op.tenant = o.tenant AND op.id = o.patient
	WHERE t.tenant = ?1 AND t.contested = 1 AND coalesce(tp.survivor, tp.id) != coalesce(op.survivor, op.id) AND tp.erased = 0 AND op.erased = 0
	AND EXISTS (SELECT 1 FROM captures WHERE tenant = ?1 AND study = t.id AND unassigned = 0)
	AND EXISTS (SELECT 1 FROM captures WHERE tenant = ?1 AND study = o.id AND unassigned = 0)`

// IsContested reports whether a person has a study that is under someone else too.
func (c *Catalog) IsContested(ctx context.Context, patient rings.ID) (bool, error) {
	return database.QueryOne(ctx, c.db, database.Column[bool], `SELECT EXISTS (SELECT 1`+rivals+` AND t.patient IN `+family+`)`, c.tenant, patient)
}

// Contests returns up to limit studies that are under several people, each as its rows.
func (c *Catalog) Contests(ctx context.Context, limit int) (contests [][]rings.ID, err error) {
	type row struct {
		lookup []byte
		study  rings.ID
	}
	rows, err := database.Query(ctx, c.db, func(r *row) []any { return []any{&r.lookup, &r.study} }, `SELECT DISTINCT t.lookup, t.id`+rivals+` ORDER BY 1, 2`, c.tenant)
	for i, r := range rows {
		if i == 0 || !bytes.Equal(r.lookup, rows[i-1].lookup) {
			contests = append(contests, nil)
		}
		contests[len(contests)-1] = append(contests[len(contests)-1], r.study)
	}
	return contests[:min(limit, len(contests))], err
}

// ErrUncontested reports a study that waits for no such review.
var ErrUncontested = fault.New("not_contested", "the study is not under two patients", "list those that are with 'ringfence study conflicts'")

// AcceptContest stores a person's finding that the studies which share this one's UID are each where they belong.
func (c *Catalog) AcceptContest(ctx context.Context, study Study, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		var contested bool
		if err := tx.QueryRow(`SELECT EXISTS (SELECT 1`+rivals+` AND t.id = ?2)`, c.tenant, study.ID).Scan(&contested); err != nil || !contested {
			return cmp.Or[error](err, ErrUncontested)
		}
		return cmp.Or(c.noticeRivals(tx, study.Patient), c.appendEvents(tx, event),
			c.each(tx, study.ID, `UPDATE studies SET contested = 0 WHERE tenant = ?1 AND lookup = (SELECT lookup FROM studies WHERE tenant = ?1 AND id = ?2)`))
	})
}

// contest marks the studies with a new study's UID, if there are several.
func (c *Catalog) contest(tx database.Tx, patient rings.ID, lookup []byte) error {
	marked, err := tx.Exec(`UPDATE studies SET contested = 1 WHERE tenant = ?1 AND lookup = ?2
		AND EXISTS (SELECT 1 FROM studies WHERE tenant = ?1 AND lookup = ?2 AND patient != ?3)`, c.tenant, lookup, patient)
	if err != nil || marked == 0 {
		return err
	}
	return c.noticeRivals(tx, patient)
}

// noticeRivals has Ring 2 hear of everyone who shares a study with a person, and of that person if there is anyone.
func (c *Catalog) noticeRivals(tx database.Tx, patient rings.ID) error {
	sharing, err := tx.Select("studies", `SELECT DISTINCT o.patient FROM studies t JOIN studies o ON o.tenant = t.tenant AND o.lookup = t.lookup
		WHERE t.tenant = ?1 AND t.contested = 1 AND t.patient IN `+family, c.tenant, patient)
	for _, row := range sharing.Rows {
		var id rings.ID
		if err = cmp.Or(err, id.Scan(row[0])); err == nil {
			err = c.noticeDue(tx, id)
		}
	}
	return err
}

// unclaimed is true of a capture that no erasure would reach and no clinician will use: an old study that came
// again, or what is refused, is not DICOM, and belongs to a record without a name. Recordings end by themselves.
const unclaimed = `c.expires = 0 AND c.state IN ('held', 'refused') AND (c.reason IN ('erased_study', 'withdrawn_before') OR c.unassigned = 1 AND c.kind = ''
	OR c.state = 'refused' AND c.sop_instance IS NULL AND c.reason != 'rejected' AND EXISTS (SELECT 1 FROM patients p
		WHERE p.tenant = ?1 AND p.id = s.patient AND p.provisional = 1 AND p.doubt = '' AND p.indexed = 1 AND p.survivor IS NULL))`

// Unclaimed returns up to limit unclaimed captures with ids above after.
func (c *Catalog) Unclaimed(ctx context.Context, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields, selectCaptures+unclaimed+` AND c.id > ?2 ORDER BY c.id LIMIT ?3`, c.tenant, after.String(), limit)
}

// NoteUnclaimed starts the time that captures wait for someone to claim them.
func (c *Catalog) NoteUnclaimed(ctx context.Context, captures []rings.ID) error {
	return c.change(ctx, nil, nil, `UPDATE captures SET unclaimed_since = ?3 WHERE tenant = ?1 AND id IN `+listed, c.tenant, asJSON{captures}, Now())
}

// RefusedFrom returns up to limit of a device's refused captures, recordings apart, the newest first.
func (c *Catalog) RefusedFrom(ctx context.Context, device rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`c.state = 'refused' AND c.expires = 0 AND c.device = ? ORDER BY c.received DESC, c.id LIMIT ?`, c.tenant, device, limit)
}

// ReceivedBefore returns up to limit captures, recordings apart, with ids above after, that both
// the workstation's clock and their device's put before then.
func (c *Catalog) ReceivedBefore(ctx context.Context, before time.Time, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`c.received <= ? AND c.taken <= ? AND c.expires = 0 AND c.id > ? ORDER BY c.id LIMIT ?`, c.tenant, Time{Time: before}, before.Unix(), after.String(), limit)
}

package catalog

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Description puts a capture in a study.
type Description struct {
	// Study is the keyed hash that the patient's study is found by.
	Study []byte
	// Modality is all that a capture adds to a study that is known.
	Modality string
	// Summarise returns the study's sealed summary, given the one that it has or nil. It returns nil for no change.
	Summarise func(known []byte) ([]byte, error)
	// Summary is the capture's own, sealed.
	Summary []byte
}

// Describe stores a capture's description, unless it has been given another patient since.
func (c *Catalog) Describe(ctx context.Context, capture Capture, d Description) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.checkAlive(tx, capture.Patient); err != nil {
			return err
		}
		study, err := c.study(tx, capture, d)
		if err == nil {
			_, err = tx.Exec(`UPDATE captures SET study = ?, summary = ? WHERE tenant = ? AND id = ? AND unassigned = ?`,
				study, d.Summary, c.tenant, capture.ID, capture.Unassigned)
		}
		return err
	})
}

// study finds or makes a capture's study, and brings its summary up to date.
func (c *Catalog) study(tx database.Tx, capture Capture, d Description) (study rings.ID, err error) {
	var known []byte
	err = tx.QueryRow(`SELECT id, summary FROM studies WHERE tenant = ? AND lookup = ? AND patient = ?`, c.tenant, d.Study, capture.Patient).Scan(&study, &known)
	isNew := errors.Is(err, sql.ErrNoRows)
	if isNew {
		study = rings.NewID()
	} else if err != nil {
		return study, err
	}
	summary, err := d.Summarise(known)
	if err == nil && summary != nil {
		_, err = tx.Exec(`INSERT INTO studies (tenant, id, patient, lookup, summary, arrived) VALUES (?, ?, ?, ?, ?, ?)
			ON CONFLICT (tenant, id) DO UPDATE SET summary = excluded.summary`, c.tenant, study, capture.Patient, d.Study, summary, capture.Received)
		if err == nil {
			err = c.touch(tx, capture.Patient)
		}
	}
	if err == nil && isNew {
		err = c.contest(tx, capture.Patient, d.Study)
	}
	return study, err
}

// Undescribed returns up to limit captures, recordings apart, that are in no study, with ids above after.
func (c *Catalog) Undescribed(ctx context.Context, after rings.ID, limit int) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields,
		selectCaptures+`c.id IN (SELECT id FROM captures WHERE tenant = ?1 AND study IS NULL AND expires = 0 AND kind != 'report' AND reason != 'quarantined' AND id > ?2 ORDER BY id LIMIT ?3) ORDER BY c.id`, c.tenant, after.String(), limit)
}

// A Study is one row of studies.
type Study struct {
	ID, Patient rings.ID
	Summary     []byte // sealed
	Arrived     Time
	Review      rings.Code
	// Unassigned says that its captures wait for a patient.
	Unassigned bool
}

const selectStudies = `SELECT id, patient, summary, arrived, review,
	coalesce((SELECT unassigned FROM captures WHERE tenant = ?1 AND study = t.id LIMIT 1), 0) FROM studies t WHERE tenant = ?1 AND `

func (s *Study) fields() []any {
	return []any{&s.ID, &s.Patient, &s.Summary, &s.Arrived, &s.Review, &s.Unassigned}
}

// Study returns one study.
func (c *Catalog) Study(ctx context.Context, id rings.ID) (Study, error) {
	return database.QueryOne(ctx, c.db, (*Study).fields, selectStudies+`id = ?2`, c.tenant, id)
}

// A StudyFilter chooses studies that agree with all of its fields that are set.
type StudyFilter struct {
	// Patient is any row of a person.
	Patient rings.ID
	// Clinician keeps to the account's patients, the studies shared with it, and captures that wait for a patient.
	Clinician rings.ID
	Lookup    []byte
	Review    rings.Code
	// WithHeld keeps to studies with a capture or an image that waits for a person.
	WithHeld bool
	// Among keeps to these studies.
	Among []rings.ID
	// After is the last study of the page before.
	After Study
}

// Studies returns up to limit studies that have a capture, the newest first.
func (c *Catalog) Studies(ctx context.Context, f StudyFilter, limit int) ([]Study, error) {
	conditions, args := c.conditionsOf(f)
	order := ` ORDER BY arrived DESC, id DESC LIMIT `
	if f.Among != nil {
		order = ` ORDER BY +arrived DESC, id DESC LIMIT `
	}
	return database.Query(ctx, c.db, (*Study).fields,
		selectStudies+`EXISTS (SELECT 1 FROM captures WHERE tenant = ?1 AND study = t.id)`+conditions+order+strconv.Itoa(limit), args...)
}

// StudyIDs returns the id of every study that a filter chooses, in no order.
func (c *Catalog) StudyIDs(ctx context.Context, f StudyFilter) ([]rings.ID, error) {
	conditions, args := c.conditionsOf(f)
	return database.Query(ctx, c.db, database.Column[rings.ID], `SELECT id FROM studies t WHERE tenant = ?1`+conditions, args...)
}

// caredFor lists the survivors among the patients of the account ?2 at the time ?3.
// Beside it stands UNION ALL: for UNION, SQLite would read whole tables in the order of their ids.
const caredFor = `SELECT coalesce(p.survivor, p.id) FROM care r CROSS JOIN patients p
	WHERE r.tenant = ?1 AND r.account = ?2 AND r.ended = 0 AND (r.until = 0 OR r.until > ?3) AND p.tenant = ?1 AND p.id = r.patient`

func (c *Catalog) conditionsOf(f StudyFilter) (query string, args []any) {
	args = []any{c.tenant}
	where := func(condition string, values ...any) {
		// Each ?n counts from the condition's own first value.
		for n := len(values) + 1; n >= 2; n-- {
			condition = strings.ReplaceAll(condition, "?"+strconv.Itoa(n), "?#"+strconv.Itoa(len(args)+n-1))
		}
		query, args = query+` AND `+strings.ReplaceAll(condition, "?#", "?"), append(args, values...)
	}
	if !f.Patient.IsZero() {
		where(`patient IN `+family, f.Patient)
	}
	if f.Lookup != nil {
		where(`lookup = ?2`, f.Lookup)
	}
	if f.Review != "" {
		where(`review = ?2`, f.Review)
	}
	if f.WithHeld {
		where(`id IN (SELECT study FROM captures WHERE tenant = ?1 AND state = 'held'
			UNION SELECT c.study FROM images i CROSS JOIN captures c WHERE i.tenant = ?1 AND i.held != '' AND c.tenant = ?1 AND c.id = i.capture)`)
	}
	if !f.Clinician.IsZero() {
		// With Among or Lookup, those few lead, and the plus keeps SQLite from starting here.
		column := "id"
		if f.Among != nil || f.Lookup != nil {
			column = "+id"
		}
		where(column+` IN (
			SELECT id FROM studies INDEXED BY studies_by_patient WHERE tenant = ?1 AND patient IN (
				`+caredFor+` UNION ALL SELECT id FROM patients INDEXED BY patients_by_survivor WHERE tenant = ?1 AND survivor IN (`+caredFor+`))
			UNION ALL SELECT study FROM shares WHERE tenant = ?1 AND recipient = ?2 AND revoked = 0 AND expires > ?3
			UNION ALL SELECT study FROM captures WHERE tenant = ?1 AND state = 'held' AND unassigned = 1)`, f.Clinician, Now())
	}
	if f.Among != nil {
		where(`id IN `+listed, asJSON{f.Among})
	}
	if !f.After.ID.IsZero() {
		where(`(arrived, id) < (?2, ?3)`, f.After.Arrived, f.After.ID)
	}
	return query, args
}

// StudyCounts counts a study's captures by state.
func (c *Catalog) StudyCounts(ctx context.Context, study rings.ID) (map[rings.Code]int, error) {
	type count struct {
		state rings.Code
		n     int
	}
	rows, err := database.Query(ctx, c.db, func(r *count) []any { return []any{&r.state, &r.n} },
		`SELECT state, count(*) FROM captures WHERE tenant = ? AND study = ? GROUP BY state`, c.tenant, study)
	counts := map[rings.Code]int{}
	for _, row := range rows {
		counts[row.state] = row.n
	}
	return counts, err
}

// A Described is a capture with its sealed summary.
type Described struct {
	Capture
	Summary   []byte
	ImageHeld rings.Code
}

// CapturesIn returns a study's captures.
func (c *Catalog) CapturesIn(ctx context.Context, study rings.ID) ([]Described, error) {
	return database.Query(ctx, c.db, func(d *Described) []any { return append(d.fields(), &d.Summary, &d.ImageHeld) },
		`SELECT `+captureColumns+`, c.summary, coalesce(i.held, '')
		FROM captures c CROSS JOIN series s LEFT JOIN images i ON i.tenant = c.tenant AND i.capture = c.id
		WHERE c.tenant = ? AND c.study = ? AND s.tenant = c.tenant AND s.id = c.series`, c.tenant, study)
}

// StandingsIn returns a study's captures with ID, Reason and Expires alone, which is quick enough to do often.
func (c *Catalog) StandingsIn(ctx context.Context, study rings.ID) ([]Capture, error) {
	return database.Query(ctx, c.db, func(k *Capture) []any { return []any{&k.ID, &k.Reason, &k.Expires} },
		`SELECT id, reason, expires FROM captures WHERE tenant = ? AND study = ?`, c.tenant, study)
}

// Declarations returns a study's, sealed, in order.
func (c *Catalog) Declarations(ctx context.Context, study rings.ID) ([][]byte, error) {
	return database.Query(ctx, c.db, database.Column[[]byte], `SELECT content FROM declarations WHERE tenant = ? AND study = ? ORDER BY position`, c.tenant, study)
}

// Declare appends a declaration, and with it any review state. If the id is known, it
// changes nothing and returns what was stored under it.
func (c *Catalog) Declare(ctx context.Context, study Study, id rings.ID, content []byte, review rings.Code, events ...audit.Event) (earlier []byte, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		if err := tx.QueryRow(`SELECT content FROM declarations WHERE tenant = ? AND id = ?`, c.tenant, id).Scan(&earlier); !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		if err := c.checkAlive(tx, study.Patient); err != nil {
			return err
		}
		err := c.declare(tx, study.ID, id, content)
		if err == nil && review != "" {
			_, err = tx.Exec(`UPDATE studies SET review = ? WHERE tenant = ? AND id = ?`, review, c.tenant, study.ID)
		}
		if err != nil {
			return err
		}
		return c.appendEvents(tx, events...)
	})
	return earlier, err
}

func (c *Catalog) declare(tx database.Tx, study rings.ID, id any, content []byte) error {
	_, err := tx.Exec(`INSERT INTO declarations (tenant, id, study, position, content)
		VALUES (?1, ?2, ?3, (SELECT count(*) FROM declarations WHERE tenant = ?1 AND study = ?3), ?4)`, c.tenant, id, study, content)
	return err
}

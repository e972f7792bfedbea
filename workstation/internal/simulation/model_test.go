package simulation

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// A person is what the model knows of one or more merged patients.
type person struct {
	// numbers are those in the files, and ids and pseudonyms those of the records.
	numbers         []int
	ids, pseudonyms []rings.ID
	// said has the latest answer on each use.
	said   map[rings.Code]rings.Code
	hold   rings.ID
	erased bool
}

// A capture has been acknowledged. Its owner is nil once it has been withdrawn.
type capture struct {
	id     rings.ID
	owner  *person
	pixels []byte
	// objects are all that it has had. backedUp says that the scheduled backup has it.
	objects  []rings.ID
	backedUp bool
}

func (c *capture) isGone() bool { return c.owner == nil || c.owner.erased }

type model struct {
	people   []*person
	captures []*capture
	// revoked are devices, and disabled accounts.
	revoked, disabled []rings.ID
	// unsure is a grant that is under way, and so may be acted on already.
	unsure *person
	// notes remembers what is known of the Ring 2 objects that never change.
	notes map[rings.ID]ring2doc.Notice
}

func (w *world) fail(format string, values ...any) {
	w.failing.Lock()
	defer w.failing.Unlock()
	w.broken = append(w.broken, fmt.Sprintf(format, values...))
}

// seeExport checks each write to the archive as it happens.
func (w *world) seeExport(ctx context.Context, rows *catalog.Catalog, ref rings.Ref) bool {
	row, _ := rows.CaptureByObject(ctx, ref.ID)
	for _, c := range w.captures {
		if c.id == row.ID && c.owner != w.unsure && (c.isGone() || c.owner.said[consent.CloudStorage] != policy.ConsentGranted) {
			w.fail("forbidden: a capture was exported without consent")
		}
	}
	return true
}

func (w *world) check(ctx context.Context, s *station) {
	records, notices := w.readRing2(ctx)
	var kept int64
	for _, c := range w.captures {
		if w.checkCapture(ctx, s, c, records); !c.isGone() {
			kept++
		}
	}
	if status := Must(s.Catalog.Status(ctx)); status.Ring1 != kept || status.Ring2 != kept || len(records) != int(kept) {
		w.fail("lost or doubled: %d captures were acknowledged, the status is %+v, and Ring 2 has %d records", kept, status, len(records))
	}
	for _, p := range w.people {
		w.checkPerson(ctx, s, p, notices)
	}
	for _, id := range w.revoked {
		if !s.Devices.IsRevoked(id) {
			w.fail("forbidden: a revoked device works again")
		}
	}
	for _, id := range w.disabled {
		if slices.ContainsFunc(s.access.Accounts(), func(a wire.Account) bool { return a.ID == id && !a.Disabled }) {
			w.fail("forbidden: a disabled account works again")
		}
	}
	var export bytes.Buffer
	err := s.trail.Export(ctx, &export)
	if err == nil {
		_, err = audit.Verify(&export, w.signer.PublicKey)
	}
	if err != nil {
		w.fail("the audit log does not verify: %v", err)
	}
}

func (w *world) readRing2(ctx context.Context) (records []ring2doc.Record, notices map[rings.ID]ring2doc.Notice) {
	ring2 := w.folder("ring2")
	notices = map[rings.ID]ring2doc.Notice{}
	for id, err := range ring2.List(ctx, w.source.Tenant, rings.Features) {
		notice, known := w.notes[Must(id, err)]
		if !known {
			content := Must(ring2doc.Open(ctx, ring2, w.roots, rings.Ref{Tenant: w.source.Tenant, Ring: rings.Features, ID: id}))
			if _, kind := ring2doc.Heading(content); kind == ring2doc.KindRecord {
				records = append(records, Must(ring2doc.Records(id, content))...)
			} else if kind != ring2doc.KindImage {
				notice, _ = ring2doc.ParseNotice(content)
				w.notes[id] = notice
			}
		}
		if notice.Sequence > notices[notice.Subject].Sequence {
			notices[notice.Subject] = notice
		}
	}
	return records, notices
}

func (w *world) checkCapture(ctx context.Context, s *station, c *capture, records []ring2doc.Record) {
	row, err := s.Catalog.Capture(ctx, c.id)
	if err == nil && !slices.Contains(c.objects, row.Object) {
		c.objects = append(c.objects, row.Object)
	}
	for _, object := range c.objects {
		for _, dir := range []string{filepath.Join("machine", "store"), "archive"} {
			_, absent := os.Stat(w.path(dir, s.Catalog.Ref(rings.Local, object).String()))
			// An object that a lost machine made is named nowhere, and its key is gone.
			if absent == nil && (c.isGone() || object != row.Object) && !w.orphans[object] {
				w.fail("erased: %s still has an object that was erased, withdrawn or replaced", dir)
			}
		}
	}
	if c.isGone() {
		if err == nil {
			w.fail("erased: a capture that was erased or withdrawn is back")
		}
		return
	}
	var content ring1.Content
	if err == nil {
		content, err = s.Rights.Library.Open(ctx, row)
	}
	if err != nil {
		w.fail("lost: an acknowledged capture does not open: %v", err)
		return
	}
	defer content.Close()
	if all, err := io.ReadAll(io.NewSectionReader(content, 0, content.Size())); err != nil || !bytes.HasSuffix(all, c.pixels) {
		w.fail("lost: an acknowledged capture has changed: %v", err)
	}
	i := slices.IndexFunc(records, func(r ring2doc.Record) bool { return r.ID == row.Record })
	if !slices.Contains(c.owner.ids, row.Patient) || i < 0 || !slices.Contains(c.owner.pseudonyms, records[i].Subject) {
		w.fail("lost: a capture, or its record, is not under its patient")
	}
}

func (w *world) checkPerson(ctx context.Context, s *station, p *person, notices map[rings.ID]ring2doc.Notice) {
	for i, id := range p.ids {
		_, keyErr := s.Patients.Keys.Key(ctx, id)
		if p.erased != errors.Is(keyErr, keystore.ErrNoKey) {
			w.fail("erased: a patient is erased (%v), and the key gives %v", p.erased, keyErr)
		}
		if p.erased {
			continue
		}
		for use, status := range p.said {
			if holds := Must(s.Consent.Current(ctx, id, use)); holds.Status != status {
				w.fail("forbidden: consent to %s was %s, and is %q", use, status, holds.Status)
			}
		}
		if holds := Must(s.Catalog.HoldsOn(ctx, id, rings.ID{})); slices.Contains(holds, p.hold) == p.hold.IsZero() || len(holds) > 1 || len(holds) > 0 && p.hold.IsZero() {
			w.fail("forbidden: a patient's hold is %v, and %v are in force", p.hold, holds)
		}
		hasSeries := len(Must(s.Catalog.SeriesOf(ctx, id))) > 0
		if out := p.said[consent.Research] == policy.ConsentWithdrawn; hasSeries && notices[p.pseudonyms[i]].Excluded != out {
			w.fail("forbidden: a patient has left research (%v), and Ring 2 was last told otherwise", out)
		}
	}
}

package cloud

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func (f *fixture) ledger() *ledger.Ledger {
	j := f.job("")
	return Must(j.amendView(f.t.Context(), Must(j.refresh(f.t.Context())), func(*ledger.Ledger) bool { return false }))
}

// busySite has published a release, and has an erasure, a withdrawal and new records that the cloud has yet to see.
// whole checks that a refresh gives the right tables and ledger, and leaves nothing of the erased subject or of any round.
func busySite(t *testing.T) (f *fixture, whole func(after string)) {
	f = newFixture(t)
	subjects := f.add(9, "CT")
	f.release(cohortFile)
	erased := []string{subjects[0].String(), strconv.FormatUint(uint64(token(f.ledger(), subjects[0])), 10)}
	f.notify(ring2doc.Notice{Subject: subjects[0], Excluded: true, Purge: true})
	f.notify(ring2doc.Notice{Subject: subjects[1], Excluded: true})
	var want []string
	for _, subject := range append(subjects[2:], f.add(2, "MR")...) {
		want = append(want, subject.String())
	}
	slices.Sort(want)
	return f, func(after string) {
		t.Helper()
		got, entries := f.subjects(), len(f.ledger().Entries)
		if holders := f.holders(erased...); !slices.Equal(got, want) || entries != 1 || f.leftovers() > 0 || !slices.Equal(holders, []rings.Code{ring2doc.KindNotice}) {
			t.Fatalf("after %s: %d subjects, %d releases, %d leftovers, and the erased subject is in %v", after, len(got), entries, f.leftovers(), holders)
		}
	}
}

// atEachChange runs a refresh of a busy site again and again, and has interrupt come before a later write or deletion each time.
func atEachChange(t *testing.T, interrupt func(f *fixture, isFirst bool) error) {
	for _, survey := range []bool{false, true} {
		f, whole := busySite(t)
		f.enter(ring2doc.Entry{Survey: survey})
		start := f.objects()
		for step := int64(1); ; step++ {
			var changes atomic.Int64
			f.store.before = func(rings.ID) error {
				if change := changes.Add(1); change >= step {
					return interrupt(f, change == step)
				}
				return nil
			}
			_, err := f.job("").refresh(t.Context())
			if f.store.before = allow; err != nil && !errors.Is(err, io.ErrClosedPipe) {
				t.Fatalf("step %d: %v", step, err)
			}
			f.store.forget()
			if whole("step " + strconv.FormatInt(step, 10)); !survey && f.store.listings > 0 {
				t.Errorf("after step %d, Ring 2 was listed", step)
			}
			if changes.Load() < step {
				break
			}
			f.restore(start)
		}
	}
}

func TestACrashAtAnyStepOfARefreshLosesAndLeavesNothing(t *testing.T) {
	atEachChange(t, func(*fixture, bool) error { return io.ErrClosedPipe })
}

func TestAWorkerThatWakesAfterOthersHaveGoneOnHarmsAndLeavesNothing(t *testing.T) {
	atEachChange(t, func(f *fixture, isFirst bool) (err error) {
		for round := 0; isFirst && round < 2 && err == nil; round++ {
			for place := range 8 {
				f.changed(idOf('s', 2*place), rings.NewID())
			}
			_, err = f.job("").refresh(t.Context())
		}
		return err
	})
}

func TestWorkersThatRefreshAtOnceAgree(t *testing.T) {
	f, whole := busySite(t)
	var workers task.Group
	for range 6 {
		j := f.job("")
		j.Workstation = rings.NewID()
		workers.Go(func() error {
			_, err := j.refresh(t.Context())
			return err
		})
	}
	Must(0, workers.Wait())
	whole("six at once")
}

func TestAnyObjectOfTheTablesOrTheJournalMayBeDamagedOrLost(t *testing.T) {
	f, whole := busySite(t)
	f.changed(rings.NewID(), rings.NewID())
	idle := f.objects()
	// A round is under way, with its parts built.
	p := Must(f.job("").advance(t.Context(), progress{}))
	for _, order := range p.ToBuild {
		p.Built = append(p.Built, Must(f.job("").buildPart(t.Context(), order)))
	}
	for state, objects := range map[string]map[rings.ID][]byte{"between rounds": idle, "in a round": f.objects()} {
		for id := range objects {
			if _, piece := f.shelf().Origin(id); piece == 0 && f.lineage(ring2doc.KindEntry).Number(id)+f.lineage(featuretable.KindManifest).Number(id) == 0 {
				continue
			}
			for harm, do := range map[string]func(){"damage": func() { f.putRaw(id, objects[id][:len(objects[id])-1]) }, "loss": func() { f.lose(id) }} {
				f.restore(objects)
				// Its workflow goes on after a loss, and is itself lost with the damage.
				if do(); state == "in a round" && harm == "loss" {
					Must(f.job("").advance(t.Context(), p))
				}
				f.table(wire.TableStudies)
				Must(f.job("").withTables(t.Context(), func(v view) error {
					_, err := f.job("").observations(t.Context(), v)
					return err
				}))
				whole(harm + " " + state + " of " + id.String())
			}
		}
	}
}

func TestAJournalThatWasRestoredAndHasGrownAgainIsNotTakenForTheOneThatWasRead(t *testing.T) {
	f := newFixture(t)
	subjects := f.add(4, "CT")
	backup := f.objects()
	f.add(2, "CT")
	f.subjects()
	// The copy has the tables from after its journal, and lacks two records.
	for id, object := range f.objects() {
		if _, piece := f.shelf().Origin(id); piece != 0 || f.lineage(featuretable.KindManifest).Number(id) > 0 {
			backup[id] = object
		}
	}
	for _, entries := range []int{1, 2, 3} {
		f.restore(backup)
		for _, subject := range subjects[:entries] {
			f.notify(ring2doc.Notice{Subject: subject, Excluded: true})
		}
		if got := f.subjects(); len(got) != len(subjects)-entries {
			t.Errorf("after %d withdrawals, there are %d subjects", entries, len(got))
		}
	}
}

func TestADamagedRecordIsLeftOutAndSaidToBeUntilItIsRestored(t *testing.T) {
	f := newFixture(t)
	subject := f.add(6, "CT")[0]
	withdrawal := f.notify(ring2doc.Notice{Subject: f.add(1, "CT")[0], Excluded: true})
	f.subjects()
	record := f.put(rings.NewID(), recordOf(subject, synthetic.MR.Image(1, 1), 100))
	good := f.objects()
	f.putRaw(record, []byte("damaged"))
	f.putRaw(withdrawal, []byte("damaged"))
	notes := func() string {
		var d draft
		Must(0, f.read(t.Context(), f.drafted(cohortFile).Table.ID, kindDraft, &d))
		return strings.Join(d.Preview.Notes, " ")
	}
	for _, want := range []string{"1 objects in Ring 2 are damaged", "2 objects in Ring 2 are damaged"} {
		if rows := f.table(wire.TableStudies).Len(); rows != 6 || !strings.Contains(notes(), want) {
			t.Errorf("%d rows, and the notes are %q", rows, notes())
		}
		f.enter(ring2doc.Entry{Survey: true})
	}
	f.subjects()
	f.putRaw(record, good[record])
	f.putRaw(withdrawal, good[withdrawal])
	if rows := f.table(wire.TableStudies).Len(); rows != 7 || strings.Contains(notes(), "damaged") {
		t.Errorf("restored: %d rows, and the notes are %q", rows, notes())
	}
}

func TestARing2FromBeforeTheJournalIsBroughtOverByOneSurvey(t *testing.T) {
	f := newFixture(t)
	f.unjournaled = true
	subjects := f.add(40, "CT")
	// The old index is all that is left of one withdrawal.
	withdrawal := ring2doc.Notice{Version: ring2doc.Version, Kind: ring2doc.KindNotice, Subject: subjects[0], Sequence: 1, Excluded: true}
	old := []rings.ID{
		f.put(f.lineage(kindWholeIndex).ID(7), struct {
			heading
			Objects map[rings.ID]map[string]any `json:"objects"`
		}{headed(kindWholeIndex), map[rings.ID]map[string]any{rings.NewID(): {"kind": "notice", "notice": withdrawal}, rings.NewID(): {"kind": "other"}}}),
		f.put(f.lineage(kindWholeTables).ID(7), wire.FeatureTables{Version: ring2doc.Version, Kind: kindWholeTables}),
		f.put(rings.NewID(), draft{heading: headed(kindDraft), People: map[rings.ID]rings.ID{subjects[0]: subjects[0]}}),
		f.put(f.lineage(kindLedger).ID(10), ledgerDocument{headed(kindLedger), Must(json.Marshal(ledger.New()))}),
	}
	book := ledger.New()
	book.Entries = []ledger.Entry{{Release: rings.NewID(), K: 3}}
	f.put(f.lineage(kindLedger).ID(11), ledgerDocument{headed(kindLedger), Must(json.Marshal(book))})
	waiting := f.put(rings.NewID(), draft{heading: headed(kindDraft), People: map[rings.ID]rings.ID{subjects[1]: subjects[1]}})

	f.unjournaled = false
	if got, entries := f.subjects(), f.ledger().Entries; len(got) != 39 || slices.Contains(got, subjects[0].String()) || len(entries) != 1 {
		t.Errorf("there are %d subjects, and the ledger has %v", len(got), entries)
	}
	if left := f.objects(); slices.ContainsFunc(old, func(id rings.ID) bool { return left[id] != nil }) || left[waiting] == nil {
		t.Error("the old index, tables, ledger or overtaken draft is left, or the other draft is not")
	}
	f.notify(ring2doc.Notice{Subject: subjects[1], Excluded: true})
	if f.subjects(); f.objects()[waiting] != nil || f.store.listings != 1 {
		t.Errorf("the other draft outlived a withdrawal, or Ring 2 was listed %d times", f.store.listings)
	}
}

func TestAWithdrawalAtAWorkstationWithoutAJournalHoldsEverywhere(t *testing.T) {
	f := newFixture(t)
	subjects, ours, theirs := f.add(9, "CT"), f.workstation, rings.NewID()
	f.subjects()
	there := func(unjournaled bool, do func()) {
		f.workstation, f.unjournaled = theirs, unjournaled
		do()
		f.workstation, f.unjournaled = ours, false
	}
	withdraw := func() {
		f.notify(ring2doc.Notice{Subject: subjects[0], Excluded: true})
		subjects = subjects[1:]
	}
	// It reads its tables whole.
	there(true, func() {
		withdraw()
		var whole wire.FeatureTables
		Must(0, f.read(t.Context(), Must(f.job("").refreshTables(t.Context())), kindWholeTables, &whole))
		stored := whole.Tables[wire.TableStudies]
		if got := Must(table.Read(bytes.NewReader(stored.Parquet), int64(len(stored.Parquet)), stored.Columns, "")); got.Len() != len(subjects) {
			t.Errorf("it reads\n%s", got.CSV())
		}
	})
	// Now that it is known, its withdrawal holds even before its next order.
	approved := f.drafted(cohortFile)
	if there(true, withdraw); !Must(approved.publish(t.Context())).Stale {
		t.Error("a release went out with a subject who had withdrawn")
	}
	there(true, withdraw)
	there(false, func() { f.subjects() })
	f.store.forget()
	if got := f.subjects(); len(got) != len(subjects) || f.store.listings > 0 || f.leftovers() > 0 {
		t.Errorf("once it is upgraded: %d subjects, %d listings, %d leftovers", len(got), f.store.listings, f.leftovers())
	}
	// One that was upgraded before it ever gave an order.
	theirs = rings.NewID()
	there(true, withdraw)
	if there(false, func() { f.subjects() }); len(f.subjects()) != len(subjects) {
		t.Error("what a workstation wrote before its first order was missed")
	}
}

func TestAWorkstationWithoutAJournalIsForgottenOnceItIsRetired(t *testing.T) {
	now, known := time.Now(), newRegister()
	retired, active, journaled, ordering := rings.NewID(), rings.NewID(), rings.NewID(), rings.NewID()
	maps.Copy(known.Workstations, map[rings.ID]time.Time{retired: now.Add(-retiredAfter - 1), active: now.Add(-retiredAfter), journaled: {}, ordering: now})
	roundPlan{Workstation: ordering, Journaled: true, Time: now}.enterWorkstation(known)
	if want := (map[rings.ID]time.Time{active: now.Add(-retiredAfter), journaled: {}, ordering: {}}); !maps.Equal(known.Workstations, want) {
		t.Errorf("the workstations are %v", known.Workstations)
	}
}

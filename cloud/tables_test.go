package cloud

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestTheTablesHaveStudiesSubjectsAndTrends(t *testing.T) {
	f, subject := newFixture(t), rings.NewID()
	for year, instances := range [][]int{{1, 2, 3, 6}, {4, 5, 6}, {1}} {
		for _, instance := range instances {
			uid := "1.2." + strconv.Itoa(year)
			data := synthetic.CT.Image(1, instance).SetText(tag.StudyInstanceUID, uid).SetText(tag.SeriesInstanceUID, uid+".1").
				SetText(tag.StudyDate, strconv.Itoa(2020+2*year)+"0101").SetText(tag.PatientAge, "09"+strconv.Itoa(year)+"Y")
			f.put(rings.NewID(), recordOf(subject, data, float64(10+6*year)))
		}
	}
	f.put(rings.NewID(), map[string]any{"version": 7, "kind": "Not yet invented", "subject": 5})
	studies, subjects := f.table(wire.TableStudies), f.table(wire.TableSubjects)
	for column, want := range map[string][]string{
		"year": {"2020", "2022", "2024"}, "noise": {"10", "16", "22"}, "records": {"4", "3", "1"},
		"missing_slices": {"2", "0", ""}, "age": {"90", "90", "90"},
	} {
		if got := cells(studies, column); !slices.Equal(got, want) {
			t.Errorf("%s: %q", column, got)
		}
	}
	trend := Must(strconv.ParseFloat(cells(subjects, "ct_noise_trend")[0], 64))
	if subjects.Len() != 1 || math.Abs(trend-3) > 0.01 || cells(subjects, "ct_noise")[0] != "16" || cells(subjects, "studies")[0] != "3" {
		t.Errorf("the subjects are\n%s", subjects.CSV())
	}
}

func TestARefreshReadsOnlyWhatChanged(t *testing.T) {
	const patients = 30
	f, subject, id := newFixture(t), rings.NewID(), rings.NewID()
	f.add(patients, "CT")
	f.put(id, recordOf(subject, synthetic.MR.Image(1, 1), 7))
	first := Must(f.job("").refreshTables(t.Context()))
	// Each record is opened once for its stamp, and none a second time to be decrypted.
	f.store.opened.Store(0)
	if again := Must(f.job("").refreshTables(t.Context())); again != first || f.store.opened.Load() > patients+2 {
		t.Errorf("with nothing new, %d objects were opened, and the tables went from %v to %v", f.store.opened.Load(), first, again)
	}
	f.put(id, recordOf(subject, synthetic.MR.Image(1, 1), 8))
	if noise := cells(f.table(wire.TableStudies), "noise"); !slices.Contains(noise, "8") || slices.Contains(noise, "7") {
		t.Errorf("after a record was written again: %q", noise)
	}
	Must(0, f.store.Delete(t.Context(), f.inRing2(id)))
	if rows, objects := f.table(wire.TableStudies).Len(), len(Must(f.list(t.Context()))); rows != patients || objects != patients+2 {
		t.Errorf("after it was deleted: %d rows and %d objects", rows, objects)
	}
}

func TestTheLatestNoticeHolds(t *testing.T) {
	f := newFixture(t)
	subjects := f.add(4, "CT")
	listed := func() []string { return cells(f.table(wire.TableSubjects), "subject") }
	listed()
	f.notify(ring2doc.Notice{Subject: subjects[0], Excluded: true})
	f.notify(ring2doc.Notice{Subject: subjects[1], SameAs: subjects[2]})
	if got := listed(); len(got) != 2 || !slices.Contains(got, subjects[2].String()) || !slices.Contains(got, subjects[3].String()) {
		t.Errorf("after a withdrawal and a merge: %q", got)
	}
	if result := Must(f.job(cohortFile).draft(t.Context())); result.Reason != "too_few_people" {
		t.Errorf("two people in three subjects gave %+v", result)
	}
	f.notify(ring2doc.Notice{Subject: subjects[0]})
	f.notify(ring2doc.Notice{Subject: subjects[2], Excluded: true})
	if got := listed(); len(got) != 2 || !slices.Contains(got, subjects[0].String()) || !slices.Contains(got, subjects[3].String()) {
		t.Errorf("after consent anew, and the merged patient's withdrawal: %q", got)
	}
}

func TestErasureLeavesTheSubjectInNothingButItsNotice(t *testing.T) {
	f, erased := newFixture(t), rings.NewID()
	f.add(8, "CT")
	id := f.put(rings.NewID(), recordOf(erased, synthetic.CT.Image(1, 1), 100))
	Must(f.job("").summarise(t.Context()))
	f.release(cohortFile)
	book := Must(f.job("").amendLedger(t.Context(), func(*ledger.Ledger) bool { return false }))
	holders := func() (kinds []rings.Code) {
		for _, id := range Must(f.list(t.Context())) {
			content := Must(ring2doc.Open(t.Context(), f.store, f.ring2.Keys, f.inRing2(id)))
			var tables wire.FeatureTables
			if Must(0, json.Unmarshal(content, &tables)); tables.Kind == kindTables {
				content = tableIn(tables.Tables[wire.TableStudies]).CSV()
			}
			if bytes.Contains(content, []byte(erased.String())) || bytes.Contains(content, strconv.AppendUint(nil, uint64(token(book, erased)), 10)) {
				kinds = append(kinds, tables.Kind)
			}
		}
		slices.Sort(kinds)
		return kinds
	}
	if got := holders(); !slices.Equal(got, []rings.Code{kindIndex, kindTables, ring2doc.KindRecord, kindDraft, kindLedger, ring2doc.KindTable}) {
		t.Fatalf("before: %v", got)
	}
	f.notify(ring2doc.Notice{Subject: erased, Excluded: true, Purge: true})
	Must(0, f.store.Delete(t.Context(), f.inRing2(id)))
	for range 2 {
		if f.table(wire.TableStudies); !slices.Equal(holders(), []rings.Code{ring2doc.KindNotice}) {
			t.Errorf("after: %v", holders())
		}
	}
	// The ledger still knows that someone is gone, so the same class cannot come back one smaller.
	if result := Must(f.job("").summarise(t.Context())); result.Reason != "overlaps_earlier_release" {
		t.Errorf("a summary of one patient fewer gave %+v", result)
	}
}

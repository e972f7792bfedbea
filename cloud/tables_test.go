package cloud

import (
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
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

func TestARefreshReadsAndWritesOnlyWhatChanged(t *testing.T) {
	const patients = 30
	f, subject, id, sameStudy, otherStudy := newFixture(t), rings.NewID(), rings.NewID(), rings.NewID(), rings.NewID()
	others := f.add(patients, "CT")
	f.put(id, recordOf(subject, synthetic.MR.Image(1, 1), 7))
	f.put(sameStudy, recordOf(subject, synthetic.MR.Image(1, 2), 7))
	f.put(otherStudy, recordOf(subject, synthetic.CT.Image(1, 1), 1))
	first := Must(f.job("").refreshTables(t.Context()))
	before := Must(f.head(t.Context()))
	f.partWeight = usualPartWeight
	f.store.forget()
	if again := Must(f.job("").refreshTables(t.Context())); again != first || len(f.store.written) > 0 || len(before.Parts) < 8 {
		t.Errorf("with nothing new, %d objects of %d parts were written", len(f.store.written), len(before.Parts))
	}
	rewritten := func() (parts int) {
		after := Must(f.head(t.Context()))
		defer func() { before = after }()
		return len(slices.DeleteFunc(slices.Clone(after.Parts), func(p featuretable.Part) bool { return slices.Contains(before.Parts, p) }))
	}
	f.put(id, recordOf(subject, synthetic.MR.Image(1, 1), 9))
	if noise := cells(f.table(wire.TableStudies), "noise"); !slices.Contains(noise, "8") || slices.Contains(noise, "7") {
		t.Errorf("after a record was written again: %q", noise)
	}
	if parts := rewritten(); parts != 1 || f.store.opened[otherStudy] {
		t.Errorf("%d parts were written, and the subject's other study was read: %v", parts, f.store.opened[otherStudy])
	}
	f.lose(otherStudy)
	f.changed(subject, otherStudy, rings.NewID())
	if rows := f.table(wire.TableStudies).Len(); rows != patients+1 || rewritten() != 1 {
		t.Errorf("after a record was deleted: %d rows", rows)
	}
	for i, n := range []ring2doc.Notice{{Subject: others[0], Excluded: true}, {Subject: others[1], Excluded: true, Purge: true}} {
		f.notify(n)
		if rows, parts := f.table(wire.TableStudies).Len(), rewritten(); rows != patients-i || parts != 1 {
			t.Errorf("after %+v: %d rows, and %d parts were written", n, rows, parts)
		}
	}
	f.release(cohortFile)
	Must(f.job("").summarise(t.Context()))
	if f.table(wire.TableStudies); f.store.listings > 0 || f.leftovers() > 0 {
		t.Errorf("Ring 2 was listed %d times, and has %d leftovers", f.store.listings, f.leftovers())
	}
}

func TestASeriesCountsOnceAsItsHighestEditionHasIt(t *testing.T) {
	f, subject := newFixture(t), rings.NewID()
	ids := []rings.ID{rings.NewID(), rings.NewID(), rings.NewID(), rings.NewID()}
	write := func(series string, edition int, noise, fat float64, records ...int) {
		var all []ring2doc.Record
		for _, i := range records {
			r := recordOf(subject, synthetic.CT.Image(1, i).SetText(tag.SeriesInstanceUID, series), noise)
			r.ID, r.Series = ids[i], ring2doc.Series{Edition: edition, Measures: map[rings.Code]float64{"fat_cm3": fat, "missing_slices": 0}}
			all = append(all, r)
		}
		f.put(rings.NewID(), Must(ring2doc.PackRecords(all)))
	}
	f.put(ids[0], recordOf(subject, synthetic.CT.Image(1, 0).SetText(tag.SeriesInstanceUID, "1.1"), 1000))
	write("1.1", 1, 500, 7, 0, 1)
	f.table(wire.TableStudies)
	write("1.1", 2, 10, 100, 0, 1)
	write("1.1", 2, 10, 100, 2)
	write("1.2", 1, 50, 300, 3)
	studies := f.table(wire.TableStudies)
	for column, want := range map[string]string{"records": "4", "series": "2", "noise": "20", "fat_cm3": "200", "missing_slices": "0"} {
		if got := cells(studies, column); !slices.Equal(got, []string{want}) {
			t.Errorf("%s: %q", column, got)
		}
	}
}

func TestTheLatestNoticeHolds(t *testing.T) {
	f := newFixture(t)
	subjects := f.add(4, "CT")
	listed := f.subjects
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
	f.put(rings.NewID(), recordOf(erased, synthetic.CT.Image(1, 1), 100))
	Must(f.job("").summarise(t.Context()))
	f.release(cohortFile)
	book := Must(f.job("").amendLedger(t.Context(), Must(f.head(t.Context())).Ledger, func(*ledger.Ledger) bool { return false }))
	holders := func() []rings.Code {
		return f.holders(erased.String(), strconv.FormatUint(uint64(token(book, erased)), 10))
	}
	if got := holders(); !slices.Equal(got, []rings.Code{kindPart, "parquet", ring2doc.KindRecord, kindDraft, kindLedger, ring2doc.KindTable}) {
		t.Fatalf("before: %v", got)
	}
	f.notify(ring2doc.Notice{Subject: erased, Excluded: true, Purge: true})
	// The cloud deletes the record itself. The second time, a survey finds the notice again.
	for range 2 {
		if f.table(wire.TableStudies); !slices.Equal(holders(), []rings.Code{ring2doc.KindNotice}) {
			t.Errorf("after: %v", holders())
		}
		f.enter(ring2doc.Entry{Survey: true})
	}
	// The ledger still knows that someone is gone, so the same class cannot come back one smaller.
	if rows := rowsOf(f.release(cohortFile)); rows > 6 {
		t.Errorf("a cohort of one patient fewer has %d rows", rows)
	}
}

package arrivals_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/receiving/arrivals"
)

// closesAfter returns how long the series stays open. The clock is simulated.
func closesAfter(w *arrivals.Watch, series rings.ID) time.Duration {
	started := time.Now()
	for !w.Close(series) {
		_, soonest := w.Open()
		time.Sleep(soonest)
	}
	return time.Since(started)
}

func TestASeriesClosesWithItsRunOrAfterTheQuietTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, run, other := arrivals.NewWatch(0), rings.NewID(), rings.NewID()
		ended, abandoned, unsigned := rings.NewID(), rings.NewID(), rings.NewID()
		w.Heard(ended, run)
		w.Heard(abandoned, other)
		w.Heard(unsigned, rings.ID{})
		if open, _ := w.Open(); open != 3 || w.Close(ended) {
			t.Fatalf("%d series are open", open)
		}
		w.Ended(run)
		got := [4]time.Duration{closesAfter(w, rings.NewID()), closesAfter(w, ended), closesAfter(w, unsigned), closesAfter(w, abandoned)}
		if want := [4]time.Duration{0, 0, 500 * time.Millisecond, 9500 * time.Millisecond}; got != want {
			t.Errorf("waited %v, want %v", got, want)
		}
	})
}

func TestAnAssociationForEachSliceIsNotJudgedEachTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, series, judged := arrivals.NewWatch(0), rings.NewID(), 0
		slice := func() {
			run := rings.NewID()
			w.Heard(series, run)
			w.Ended(run)
		}
		for range 100 {
			slice()
			if time.Sleep(3 * time.Second); w.Close(series) {
				judged++
			}
		}
		if judged != 3 {
			t.Errorf("100 slices, 3 s apart, were judged %d times", judged)
		}
		time.Sleep(time.Hour)
		w.Open()
		if slice(); !w.Close(series) {
			t.Error("a slice that is an hour late has to wait")
		}
	})
}

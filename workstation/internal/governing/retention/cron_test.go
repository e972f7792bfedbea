package retention

import (
	"slices"
	"testing"
	"time"

	"github.com/robfig/cron/v3"
	"go.temporal.io/sdk/client"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func TestACronLineMeansToTemporalWhatItMeansToCron(t *testing.T) {
	has := func(ranges []client.ScheduleRange, value int) bool {
		return slices.ContainsFunc(ranges, func(r client.ScheduleRange) bool { return r.Start == value })
	}
	for _, line := range []string{"0 2 * * *", "0 2 ? * SUN", "30 1 1,15 * MON", "0 */6 */2 JAN-MAR 5", "@weekly"} {
		spec, cronSays := Must(specOf(line)), Must(cron.ParseStandard(line))
		for at := time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC); at.Month() < time.May; at = at.Add(30 * time.Minute) {
			runs := slices.ContainsFunc(spec.Calendars, func(c client.ScheduleCalendarSpec) bool {
				return has(c.Minute, at.Minute()) && has(c.Hour, at.Hour()) && has(c.DayOfMonth, at.Day()) && has(c.Month, int(at.Month())) && has(c.DayOfWeek, int(at.Weekday()))
			})
			if runs != cronSays.Next(at.Add(-time.Second)).Equal(at) {
				t.Fatalf("%q at %v: %v", line, at, runs)
			}
		}
	}
	if every := Must(specOf("@every 90m")).Intervals; len(every) != 1 || every[0].Every != 90*time.Minute {
		t.Errorf("got %+v", every)
	}
	if _, err := specOf("0 2 30 2 *"); err == nil {
		t.Error("the 30th of February is taken")
	}
}

package retention

import (
	"time"

	"github.com/robfig/cron/v3"
	"go.temporal.io/sdk/client"
)

// specOf turns a cron line into Temporal's own terms. Given the line itself, Temporal would refuse a "?",
// and would want both the day of the month and the weekday to match where cron wants either.
func specOf(line string) (spec client.ScheduleSpec, err error) {
	parsed, err := cron.ParseStandard(line)
	if err != nil || parsed.Next(time.Now()).IsZero() { // such as the 30th of February
		return spec, errSetting
	}
	times, isCalendar := parsed.(*cron.SpecSchedule)
	if !isCalendar {
		every, _ := parsed.(cron.ConstantDelaySchedule)
		return client.ScheduleSpec{Intervals: []client.ScheduleIntervalSpec{{Every: every.Delay}}}, nil
	}
	if times.Location != time.Local {
		spec.TimeZoneName = times.Location.String()
	}
	const star, everyDay, everyWeekday = 1 << 63, 1<<32 - 2, 1<<7 - 1
	on := func(days, weekdays uint64) client.ScheduleCalendarSpec {
		return client.ScheduleCalendarSpec{
			Minute: ranges(times.Minute), Hour: ranges(times.Hour), Month: ranges(times.Month), DayOfMonth: ranges(days), DayOfWeek: ranges(weekdays),
		}
	}
	spec.Calendars = []client.ScheduleCalendarSpec{on(times.Dom, times.Dow)}
	if (times.Dom|times.Dow)&star == 0 {
		spec.Calendars = []client.ScheduleCalendarSpec{on(times.Dom, everyWeekday), on(everyDay, times.Dow)}
	}
	return spec, nil
}

// ranges lists the values whose bits are set.
func ranges(bits uint64) (values []client.ScheduleRange) {
	for value := range 60 {
		if bits>>value&1 == 1 {
			values = append(values, client.ScheduleRange{Start: value})
		}
	}
	return values
}

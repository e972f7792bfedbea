package auditcmd

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

var errFilter = fault.New("bad_filter", "a filter's value is not valid", "")

// A filter is a flag. read returns its value as the API takes it.
type filter struct {
	flag, usage, wants string
	read               func(string) (string, bool)
}

const (
	wantsID   = "an id of 32 hexadecimal digits"
	wantsCode = "a word such as those in the list"
	wantsTime = "a day as 2030-01-31, or a time with its zone as 2030-01-31T09:30:00Z"
)

var filters = []filter{
	{"type", "only events of this `type`, such as View or Share", "a type such as View, Share or FormSigned", readType},
	{"subtype", "only events of this `subtype`", wantsCode, readCode},
	{"outcome", "only events with this `outcome`: allowed, held or refused", wantsCode, readCode},
	{"actor", "only what the account or device with this `id` did", wantsID, readID},
	{"target", "only events about the object with this `id`", wantsID, readID},
	{"device", "only events on the device with this `id`", wantsID, readID},
	{"patient", "only events about the patient with this `id`", wantsID, readID},
	{"represented-patient", "only what was done on behalf of the patient with this `id`", wantsID, readID},
	{"delegation-role", "only what was done in this `role`, such as guardian", wantsCode, readCode},
	{"from", "from this `day` in UTC, or this time", wantsTime, readTime(0)},
	{"until", "through this `day` in UTC, or up to this time", wantsTime, readTime(1)},
}

func addFilters(command *cobra.Command) {
	for _, f := range filters {
		command.Flags().String(f.flag, "", f.usage)
	}
}

// queryOf refuses an empty value too, which would quietly widen the search.
func queryOf(command *cobra.Command) (url.Values, error) {
	query := url.Values{}
	for _, f := range filters {
		if flag := command.Flags().Lookup(f.flag); flag.Changed {
			value, ok := f.read(strings.TrimSpace(flag.Value.String()))
			if !ok {
				return nil, cli.Usage(errFilter.About("--" + f.flag + " wants " + f.wants))
			}
			query.Set(strings.ReplaceAll(f.flag, "-", "_"), value)
		}
	}
	return query, nil
}

func readType(text string) (string, bool) {
	at := slices.IndexFunc(audit.Types, func(t audit.Type) bool { return strings.EqualFold(string(t), text) })
	if at < 0 {
		return "", false
	}
	return string(audit.Types[at]), true
}

func readCode(text string) (string, bool) {
	var code rings.Code
	err := code.UnmarshalText([]byte(strings.ToLower(text)))
	return string(code), err == nil && code != ""
}

func readID(text string) (string, bool) {
	id, err := rings.ParseID(text)
	return id.String(), err == nil && !id.IsZero()
}

func readTime(daysLater int) func(string) (string, bool) {
	return func(text string) (string, bool) {
		if day, err := time.Parse(time.DateOnly, text); err == nil {
			return day.AddDate(0, 0, daysLater).Format(time.RFC3339), true
		}
		_, err := time.Parse(time.RFC3339, text)
		return text, err == nil
	}
}

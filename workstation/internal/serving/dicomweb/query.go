package dicomweb

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const mostResults = 10_000

// ErrQuery reports a search that cannot be read.
var ErrQuery = fault.New("bad_query", "a parameter is neither a DICOM attribute nor one of limit, offset, includefield and fuzzymatching, or its value does not fit",
	"name attributes by keyword or as eight hexadecimal digits")

// A Query is a search's parameters.
type Query struct {
	Limit, Offset int
	Fuzzy         bool
	keys          map[tag.Tag]string
}

// IsPHI implements phi.Marker.
func (Query) IsPHI() {}

var byKeyword = sync.OnceValue(func() map[string]tag.Tag {
	tags := map[string]tag.Tag{}
	for attribute := range dicom.Attributes() {
		tags[attribute.Keyword] = attribute.Tag
	}
	return tags
})

// ParseQuery reads a URL's query.
func ParseQuery(raw string) (Query, error) {
	q := Query{Limit: mostResults, keys: map[tag.Tag]string{}}
	values, err := url.ParseQuery(raw)
	for name, all := range values {
		var flaw error
		switch outer, _, _ := strings.Cut(name, "."); name {
		case "limit":
			q.Limit, flaw = strconv.Atoi(all[0])
		case "offset":
			q.Offset, flaw = strconv.Atoi(all[0])
		case "fuzzymatching":
			q.Fuzzy, flaw = strconv.ParseBool(all[0])
		case "includefield": // every result has all that the index holds
		default:
			t, known := byKeyword()[outer]
			if number, bad := strconv.ParseUint(outer, 16, 32); len(outer) == 8 && bad == nil {
				t, known = tag.Tag(number), true
			}
			if q.keys[t] = strings.Join(all, ","); !known || outer == "" {
				flaw = ErrQuery
			}
		}
		err = cmp.Or(err, flaw)
	}
	if err != nil || q.Limit < 0 || q.Offset < 0 {
		return Query{}, ErrQuery
	}
	q.Limit = min(cmp.Or(q.Limit, mostResults), mostResults)
	return q, nil
}

// Exact returns the one value that an attribute must have, or "" if there are others that would match.
func (q Query) Exact(t tag.Tag) string {
	if strings.ContainsAny(q.keys[t], `*?,\`) {
		return ""
	}
	return q.keys[t]
}

// Ignores reports whether the query asks to match on something that sample, a result, does not have.
func (q Query) Ignores(sample *dicom.DataSet) bool {
	for t, wanted := range q.keys {
		if wanted != "" && !sample.Has(t) {
			return true
		}
	}
	return false
}

// Matches applies the rules of C-FIND to those attributes that data has.
func (q Query) Matches(data *dicom.DataSet) bool {
	for t, wanted := range q.keys {
		e := data.Get(t)
		if e == nil || strings.Trim(wanted, "*") == "" {
			continue
		}
		values := e.Texts()
		if !e.VR.IsText() {
			values = strings.Fields(strings.Trim(fmt.Sprint(e.Ints()), "[]"))
		}
		if !slices.ContainsFunc(values, func(value string) bool { return matches(e.VR, wanted, value) }) {
			return false
		}
	}
	return true
}

func matches(vr dicom.VR, wanted, value string) bool {
	switch vr {
	case dicom.UI, dicom.CS:
		return slices.ContainsFunc(strings.FieldsFunc(wanted, func(r rune) bool { return r == ',' || r == '\\' }), func(one string) bool { return dicom.WildcardMatches(one, value) })
	case dicom.DA, dicom.TM:
		from, to, isRange := strings.Cut(wanted, "-")
		if !isRange {
			to = from
		}
		// A bound that leaves out its last digits covers all that starts with it.
		return value != "" && value >= from && value[:min(len(value), len(to))] <= to
	case dicom.PN:
		return slices.ContainsFunc(strings.Split(value, "="), func(form string) bool {
			return dicom.WildcardMatches(strings.ToLower(strings.TrimRight(wanted, "^")), strings.ToLower(strings.TrimRight(form, "^")))
		})
	}
	return dicom.WildcardMatches(wanted, value)
}

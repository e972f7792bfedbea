package database

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestTranslation(t *testing.T) {
	for _, c := range []struct {
		sqlite, kinds, postgres string
		takes                   []int
	}{
		{`a = ? AND b = ?1 AND c = ?`, "ti", `a = $1::text AND b = $1::text AND c = $2::bigint`, []int{0, 1}},
		{`a = ?3 AND b = '?' LIMIT ?`, "ttbi", `a = $1::bytea AND b = '?' LIMIT $2::bigint`, []int{2, 3}},
		{`t INDEXED BY i WHERE +t.a = n + 1`, "", `t WHERE t.a = n + 1`, nil},
		{`a x CROSS JOIN b y ON p CROSS JOIN c z WHERE`, "", `a x JOIN b y ON p CROSS JOIN c z WHERE`, nil},
		{`CAST(event AS TEXT) ->> '$.to.id' = x''`, "", `"event.to.id" = decode('', 'hex')`, nil},
		{`FROM json_each(CAST(?2 AS TEXT))`, "tb", `FROM json_items($1::bytea)`, []int{1}},
	} {
		if got := translate(c.sqlite, c.kinds); got.text != c.postgres || !slices.Equal(got.takes, c.takes) {
			t.Errorf("%s became %s, taking %v", c.sqlite, got.text, got.takes)
		}
	}
}

func FuzzTranslate(f *testing.F) {
	f.Add(`SELECT ?, ?3, '?', ?0, ?99999999999999999999 FROM json_each(CAST(? AS TEXT))`, uint8(4))
	numbered := regexp.MustCompile(`\$(\d+)::`)
	f.Fuzz(func(t *testing.T, query string, arguments uint8) {
		got := translate(strings.ReplaceAll(query, "$", ""), strings.Repeat("t", int(arguments)))
		named := map[int]bool{}
		for _, match := range numbered.FindAllStringSubmatch(got.text, -1) {
			place, _ := strconv.Atoi(match[1])
			named[got.takes[place-1]] = true
		}
		if len(named) != len(got.takes) || slices.ContainsFunc(got.takes, func(i int) bool { return i < 0 || i >= int(arguments) }) {
			t.Errorf("%q takes %v", got.text, got.takes)
		}
	})
}

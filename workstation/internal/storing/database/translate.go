package database

import (
	"database/sql"
	"database/sql/driver"
	"regexp"
	"strconv"
	"sync"
)

// rewrites turn the few SQLite forms that queries may use into PostgreSQL's. All else must suit both.
var rewrites = []struct {
	sqlite   *regexp.Regexp
	postgres string
}{
	// Hints to SQLite's planner.
	{regexp.MustCompile(` INDEXED BY \w+`), ""},
	{regexp.MustCompile(`([\s(])\+([a-z])`), "$1$2"},
	{regexp.MustCompile(`CROSS (JOIN \w+ \w+ ON)\b`), "$1"},
	// Under row-level security an index on an expression goes unused, so the schema has a generated column.
	{regexp.MustCompile(`CAST\((\w+) AS TEXT\) ->> '\$\.([\w.]+)'`), `"$1.$2"`},
	{regexp.MustCompile(`json_each\(CAST\((\?\d*) AS TEXT\)\)`), "json_items($1)"},
	{regexp.MustCompile(`\bx'([0-9A-Fa-f]*)'`), `decode('$1', 'hex')`},
}

var quotedOrPlaceholder = regexp.MustCompile(`'[^']*'|\?\d*`)

// The kinds of argument, of which SQLite's tables have no others.
const (
	kindText    = 't'
	kindInteger = 'i'
	kindBlob    = 'b'
)

var casts = map[byte]string{kindText: "::text", kindInteger: "::bigint", kindBlob: "::bytea"}

// A translation is a statement for PostgreSQL, and which of the arguments it takes.
type translation struct {
	text  string
	takes []int
}

// translate numbers the placeholders as SQLite does, and leaves out the
// arguments that none names. Each gets its type, which PostgreSQL cannot always infer.
func translate(query, kinds string) (t translation) {
	for _, rewrite := range rewrites {
		query = rewrite.sqlite.ReplaceAllString(query, rewrite.postgres)
	}
	highest, places := 0, map[int]int{}
	t.text = quotedOrPlaceholder.ReplaceAllStringFunc(query, func(token string) string {
		if token[0] != '?' {
			return token
		}
		number := highest + 1
		if token != "?" {
			number, _ = strconv.Atoi(token[1:])
		}
		if number < 1 || number > len(kinds) {
			return token // the server refuses it
		}
		if highest = max(highest, number); places[number] == 0 {
			t.takes = append(t.takes, number-1)
			places[number] = len(t.takes)
		}
		return "$" + strconv.Itoa(places[number]) + casts[kinds[number-1]]
	})
	return t
}

const mostTranslations = 2048

// A translator keeps its work. The nil one, SQLite's, changes nothing.
type translator struct {
	mu    sync.Mutex
	known map[[2]string]translation
}

func (t *translator) bind(query string, args []any) (string, []any) {
	if t == nil {
		return query, args
	}
	values, kinds := make([]any, len(args)), make([]byte, len(args))
	for i, arg := range args {
		values[i], kinds[i] = valueOf(arg)
	}
	key := [2]string{query, string(kinds)}
	t.mu.Lock()
	found, known := t.known[key]
	if !known {
		if t.known == nil || len(t.known) == mostTranslations {
			t.known = map[[2]string]translation{}
		}
		found = translate(query, key[1])
		t.known[key] = found
	}
	t.mu.Unlock()
	taken := make([]any, len(found.takes))
	for i, place := range found.takes {
		taken[i] = values[place]
	}
	return found.text, taken
}

func valueOf(arg any) (value any, kind byte) {
	value, err := driver.DefaultParameterConverter.ConvertValue(arg)
	if err != nil {
		return arg, kindText // the driver meets the same error
	}
	switch value := value.(type) {
	case bool:
		if value {
			return int64(1), kindInteger
		}
		return int64(0), kindInteger
	case int64:
		return value, kindInteger
	case []byte:
		return value, kindBlob
	}
	if _, isInteger := arg.(sql.NullInt64); isInteger {
		return nil, kindInteger
	}
	return value, kindText
}

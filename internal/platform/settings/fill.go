package settings

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errUnknown = fault.New("settings_unknown", "unknown setting", "correct its spelling or its section, or remove it")
	errValue   = fault.New("settings_value", "a setting has the wrong kind of value", "correct the value")
)

// A field is one setting, or one section, of a struct.
type field struct {
	key    string
	value  reflect.Value
	isPath bool
}

func fieldsOf(section reflect.Value) []field {
	var fields []field
	for declared, value := range section.Fields() {
		key, _, _ := strings.Cut(declared.Tag.Get("toml"), ",")
		switch {
		case key == "-" || !declared.IsExported():
		case key == "" && declared.Anonymous && isSection(declared.Type):
			fields = append(fields, fieldsOf(value)...)
		default:
			fields = append(fields, field{strings.ToLower(cmp.Or(key, declared.Name)), value, declared.Tag.Get("path") == "true"})
		}
	}
	return fields
}

// leavesOf returns the settings of a section and of those inside it, under dotted keys.
func leavesOf(section reflect.Value, key string) []field {
	var leaves []field
	for _, f := range fieldsOf(section) {
		if f.key = childKey(key, f.key); isSection(f.value.Type()) {
			leaves = append(leaves, leavesOf(f.value, f.key)...)
		} else {
			leaves = append(leaves, f)
		}
	}
	return leaves
}

func parsesText(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func isSection(t reflect.Type) bool  { return t.Kind() == reflect.Struct && !parsesText(t) }
func isList(t reflect.Type) bool     { return t.Kind() == reflect.Slice && !parsesText(t) }
func isDuration(t reflect.Type) bool { return t == reflect.TypeFor[time.Duration]() }

// fill stores what the file gave at one place.
func (d *document) fill(target reflect.Value, given any, at place) error {
	var wanted string
	switch {
	case isSection(target.Type()):
		if table, ok := given.(map[string]any); ok {
			return d.fillSection(target, table, at)
		}
		wanted = "a section, written as [" + at.key + "]"
	case isList(target.Type()):
		if items, ok := given.([]any); ok {
			return d.fillList(target, items, at)
		}
		if wanted = "a list in square brackets"; isSection(target.Type().Elem()) {
			wanted = "a list of sections, each written as [[" + at.key + "]]"
		}
	default:
		if wanted = set(target, given); wanted == "" {
			return nil
		}
	}
	return errValue.About(d.describe(at) + " wants " + wanted)
}

func (d *document) fillSection(section reflect.Value, table map[string]any, at place) error {
	placeOf := func(key string) place { return d.place(childKey(at.key, key), at) }
	inFileOrder := slices.SortedFunc(maps.Keys(table), func(a, b string) int {
		return cmp.Or(cmp.Compare(placeOf(a).offset, placeOf(b).offset), cmp.Compare(a, b))
	})
	fields, filled := fieldsOf(section), map[int]bool{}
	for _, key := range inFileOrder {
		index := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.key, key) })
		if index < 0 {
			return errUnknown.About(d.describe(placeOf(key)) + d.suggest(key, fields, at))
		}
		if filled[index] {
			return errTwice.About(d.describe(placeOf(key)))
		}
		filled[index] = true
		if err := d.fill(fields[index].value, table[key], placeOf(key)); err != nil {
			return err
		}
	}
	return nil
}

func (d *document) fillList(list reflect.Value, items []any, at place) error {
	list.Set(reflect.MakeSlice(list.Type(), len(items), len(items)))
	for i, item := range items {
		if err := d.fill(list.Index(i), item, d.place(itemKey(at.key, i), at)); err != nil {
			return err
		}
	}
	return nil
}

// set stores a single value. If it does not fit, set says what would.
func set(target reflect.Value, given any) (wanted string) {
	text, isText := given.(string)
	switch {
	case isDuration(target.Type()):
		// ParseDuration takes a bare "0", which is the same in every unit.
		span, err := time.ParseDuration(text)
		if err != nil || span < 0 {
			return `a length of time with its unit, such as "2s", "5m" or "24h"`
		}
		target.SetInt(int64(span))
	case !isText && (parsesText(target.Type()) || target.Kind() == reflect.String):
		return "text in quotes"
	case parsesText(target.Type()):
		return setParsed(target.Addr().Interface().(encoding.TextUnmarshaler), text)
	case target.Kind() == reflect.String:
		target.SetString(text)
	case target.Kind() == reflect.Bool:
		flag, ok := given.(bool)
		if !ok {
			return "true or false, without quotes"
		}
		target.SetBool(flag)
	case target.CanInt() || target.CanUint():
		return setInteger(target, given)
	case target.CanFloat():
		number := reflect.ValueOf(given)
		if !number.CanFloat() && !number.CanInt() {
			return "a number with a decimal point, without quotes"
		}
		target.Set(number.Convert(target.Type()))
	default:
		panic("settings: a field has a type that no file can fill")
	}
	return ""
}

func setParsed(target encoding.TextUnmarshaler, text string) (wanted string) {
	err := target.UnmarshalText([]byte(text))
	if err == nil {
		return ""
	}
	// A parser that repeats its input gives itself away by complaining differently about another.
	if other := target.UnmarshalText([]byte("\x00")); other == nil || other.Error() != err.Error() {
		return "another value"
	}
	return "another value: " + err.Error()
}

func setInteger(target reflect.Value, given any) (wanted string) {
	n, ok := given.(int64)
	bits := target.Type().Bits()
	switch {
	case !ok:
		return "a whole number, without quotes"
	case target.CanInt() && target.OverflowInt(n):
		return fmt.Sprintf("a whole number from %d to %d", int64(-1)<<(bits-1), int64(1)<<(bits-1)-1)
	case target.CanInt():
		target.SetInt(n)
	case n < 0 || target.OverflowUint(uint64(n)):
		return fmt.Sprintf("a whole number from 0 to %d", uint64(1)<<bits-1)
	default:
		target.SetUint(uint64(n))
	}
	return ""
}

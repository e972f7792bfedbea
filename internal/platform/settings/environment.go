package settings

import (
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errUnknownVariable = fault.New("settings_unknown", "unknown setting in the environment", "correct its spelling, or unset it")
	errFileOnly        = fault.New("settings_file_only", "a list of sections cannot be set in the environment",
		"unset it, and write the list in the settings file")
)

func applyEnvironment(root reflect.Value, prefix string, environment []string) error {
	if prefix == "" {
		return nil
	}
	prefix += "_"
	targets := map[string]reflect.Value{}
	for _, leaf := range leavesOf(root, "") {
		targets[prefix+strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(leaf.key))] = leaf.value
	}
	for _, variable := range environment {
		name, text, _ := strings.Cut(variable, "=")
		folded := strings.ToUpper(name)
		if !strings.HasPrefix(folded, prefix) {
			continue
		}
		target, known := targets[folded]
		if !known {
			closest, _ := nearest(folded, slices.Sorted(maps.Keys(targets)))
			return errUnknownVariable.About(name + didYouMean(closest))
		}
		if isList(target.Type()) && isSection(target.Type().Elem()) {
			return errFileOnly.About(name)
		}
		// An environment file saved on Windows leaves a carriage return on each value.
		if wanted := setFromText(target, strings.TrimSpace(text)); wanted != "" {
			return errValue.About(name + " wants " + wanted)
		}
	}
	return nil
}

// setFromText is [set] for a value that has no type of its own.
func setFromText(target reflect.Value, text string) (wanted string) {
	switch {
	case isList(target.Type()):
		items := strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
		target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
		for i, item := range items {
			if wanted := setFromText(target.Index(i), strings.TrimSpace(item)); wanted != "" {
				return wanted
			}
		}
		return ""
	case isDuration(target.Type()) || parsesText(target.Type()):
	case target.Kind() == reflect.Bool:
		if flag, err := strconv.ParseBool(text); err == nil {
			return set(target, flag)
		}
	case target.CanInt() || target.CanUint():
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return set(target, n)
		}
	}
	return set(target, text)
}

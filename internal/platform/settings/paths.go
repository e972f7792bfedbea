package settings

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errPath = fault.New("settings_path", "a setting is not a usable path",
	"write the whole path, in 'single quotes' if it has a backslash")

// resolvePaths makes every path in section absolute.
func resolvePaths(section reflect.Value, base string) error {
	for _, leaf := range leavesOf(section, "") {
		if err := resolveField(leaf, base); err != nil {
			return err
		}
	}
	return nil
}

func resolveField(f field, base string) error {
	switch {
	case isSection(f.value.Type()):
		return resolvePaths(f.value, base)
	case isList(f.value.Type()):
		for _, item := range f.value.Seq2() {
			if err := resolveField(field{f.key, item, f.isPath}, base); err != nil {
				return err
			}
		}
	case f.isPath && f.value.String() != "":
		// "in\new" in double quotes holds a line break.
		if strings.ContainsFunc(f.value.String(), unicode.IsControl) {
			return errPath.About(f.key)
		}
		path, err := absolute(f.value.String(), base)
		if err != nil {
			return errPath.About(f.key).Because(err)
		}
		f.value.SetString(path)
	}
	return nil
}

func absolute(path, base string) (string, error) {
	if filepath.IsAbs(path) {
		return path, nil
	}
	if path == "~" || strings.HasPrefix(path, "~/") {
		home, err := os.UserHomeDir()
		return filepath.Join(home, path[1:]), err
	}
	return filepath.Abs(filepath.Join(base, path))
}

// Package settings reads a TOML file into a struct that already holds its
// defaults, and refuses whatever it does not understand. Its errors name the
// key and the line, and never the value, which may be a secret.
//
// A field's key is its toml tag, or else its name, in any letter case; the tag
// "-" hides it. A field may be a string, a bool, an integer, a [time.Duration]
// written as "2s", an [encoding.TextUnmarshaler], a struct, or a slice of these.
// The tag path:"true" marks a string that names a file or a folder.
package settings

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// MaxSize is the size of the largest settings file, in bytes.
const MaxSize = 1 << 20

var (
	errUnreadable = fault.New("settings_unreadable", "cannot read the settings file",
		"check that the path names a file that this user may read")
	errTooLarge = fault.New("settings_too_large", "the file is too large to be a settings file",
		"check that the path names a TOML file").With("limit in bytes", MaxSize)
)

// Load reads the file at path into the struct that into points to, and then the
// environment: with the prefix "APP", APP_WATCH_FOLDER sets watch.folder. There,
// commas separate the items of a list. An empty path reads the environment alone.
//
// Relative paths, defaults included, start at the file's folder. Those from the
// environment start at the working folder.
func Load(path, envPrefix string, into any) error {
	root := reflect.ValueOf(into).Elem()
	if path != "" {
		data, err := readFile(path)
		if err != nil {
			return errUnreadable.About(path).Because(err)
		}
		if err := decode(path, data, root); err != nil {
			return err
		}
	}
	if err := resolvePaths(root, filepath.Dir(path)); err != nil {
		return err
	}
	if err := applyEnvironment(root, envPrefix, os.Environ()); err != nil {
		return err
	}
	// Only the paths that the environment has just set can still be relative.
	return resolvePaths(root, ".")
}

// Decode is [Load] for text in hand. It reads no environment, and leaves paths as written.
func Decode(data []byte, into any) error {
	return decode("", data, reflect.ValueOf(into).Elem())
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	return data, errors.Join(err, file.Close())
}

func decode(name string, data []byte, root reflect.Value) error {
	if len(data) > MaxSize {
		return errTooLarge.About(name)
	}
	doc, err := parse(name, data)
	if err != nil {
		return err
	}
	doc.settings = leavesOf(root, "")
	return doc.fill(root, doc.table, place{})
}

package releasecmd

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"unicode"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errRead   = fault.New("cannot_read", "cannot read a file", "check its name, and that this user may read it")
	errWrite  = fault.New("cannot_write", "cannot write", "choose a place in a folder that exists, that has room, and that this user may write to")
	errOutput = fault.New("bad_output", "the output would replace an input, another output, or something that is no plain file", "give it another name")
	errFolder = fault.New("folder_in_use", "the folder is not empty, or is to hold the key, the ledger or the approver's report",
		"name a new folder, and keep those outside it: all of it is for the recipient")
	errKeyFile = fault.New("bad_key_file", "the key file holds no release key", "name the right file, or a new one to have it made")
)

func open(path string) (*os.File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errRead.About(path).Because(err)
	}
	return file, nil
}

func readUpTo(from io.Reader, most int64) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(from, most+1))
	if err != nil {
		return nil, errRead.Because(err)
	}
	if int64(len(content)) > most {
		return nil, spreadsheet.ErrTooLarge.With("most bytes", most)
	}
	return content, nil
}

// checkOutput refuses, before any work, a path that cannot be written or is one of others. An empty path passes.
func checkOutput(path string, others ...string) error {
	if path == "" {
		return nil
	}
	if parent, err := os.Stat(filepath.Dir(path)); err != nil || !parent.IsDir() {
		return errWrite.About(path).Because(err)
	}
	existing, err := os.Lstat(path)
	if err == nil && !existing.Mode().IsRegular() {
		return errOutput.About(path)
	}
	for _, other := range others {
		if info, _ := os.Stat(other); os.SameFile(existing, info) || filepath.Clean(other) == filepath.Clean(path) {
			return errOutput.About(path)
		}
	}
	return nil
}

// checkFolder refuses a folder that has anything in it, or that would get one of private.
func checkFolder(dir string, private ...string) error {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errWrite.About(dir).Because(err)
	}
	for _, path := range private {
		if path != "" && durable.Inside(path, dir) {
			return errFolder.About(dir)
		}
	}
	if len(entries) > 0 {
		return errFolder.About(dir)
	}
	return nil
}

func writeFile(path string, content []byte) error {
	if err := durable.WriteFile(path, content); err != nil {
		return errWrite.About(path).Because(err)
	}
	return nil
}

// writeWorkbook writes the rows of one of our own Parquet files.
func writeWorkbook(path string, parquet []byte) error {
	rows, err := table.ReadSome(bytes.NewReader(parquet), int64(len(parquet)), func(string) bool { return true })
	if err != nil {
		return err
	}
	book, err := rows.Workbook()
	if err != nil {
		return err
	}
	return writeFile(path, book)
}

// writeFolder makes dir appear with all of files, or not at all.
func writeFolder(dir string, files bundle.Files) error {
	if err := fillFolder(filepath.Clean(dir), files); err != nil {
		return errWrite.About(dir).Because(err)
	}
	return nil
}

func fillFolder(dir string, files bundle.Files) error {
	parent := filepath.Dir(dir)
	if err := durable.MkdirAll(parent); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(parent, ".new-release-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft) //nolint:errcheck // After the rename it is gone.
	for name, content := range files {
		if err := durable.WriteFile(filepath.Join(draft, name), content); err != nil {
			return err
		}
	}
	// Unlike os.Rename, this takes the place of an empty folder.
	return errors.Join(syscall.Rename(draft, dir), durable.SyncDir(parent))
}

// loadKey returns a new key if there is no file, for [saveKey] once it is used.
func loadKey(path string) (key bundle.Key, isNew bool, err error) {
	file, err := open(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := checkOutput(path); err != nil {
			return key, false, err
		}
		key, err = bundle.NewKey()
		return key, true, err
	}
	if err != nil {
		return key, false, err
	}
	defer file.Close()
	if json.NewDecoder(file).Decode(&key) != nil || key.Sign(bundle.Files{}) != nil {
		return key, false, errKeyFile.About(path)
	}
	return key, false, nil
}

func saveKey(path string, key bundle.Key) error {
	if err := durable.Create(path, func(to io.Writer) error { return json.NewEncoder(to).Encode(key) }); err != nil { //nolint:gosec // It is the key's own file.
		return errWrite.About(path).Because(err)
	}
	return nil
}

// printable keeps others' text from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}

// Package inputs finds the files in a folder, and those inside its zip archives.
package inputs

import (
	"archive/zip"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// Why an input is passed over.
var (
	errSpecial    = fault.New("not_a_file", "it is a device, a pipe or a link to a folder", "name the folder itself if you want it read")
	errSystemFile = fault.New("system_file", "it is a file manager's own file", "nothing needs doing")
)

// An Input is one file to be read, or the reason why it will not be.
type Input struct {
	// Name is its path. That of an archive's entry is the archive's, "!/" and the entry's.
	Name string
	// Err is why it cannot be read. With Skipped, there was no need to.
	Err     error
	Skipped bool

	file *handle
	// entry is set for one of an archive.
	entry *zip.File
	limit *limits
}

// IsPHI implements phi.Marker.
func (Input) IsPHI() {}

// Read passes the content to use, or returns why it cannot. It may be called again, and from many goroutines.
func (in Input) Read(use func(source io.ReaderAt, size int64) error) error { return in.read(true, use) }

// Peek is [Input.Read] for one who wants the start alone. It does not check an archive's entry.
func (in Input) Peek(use func(source io.ReaderAt, size int64) error) error {
	return in.read(false, use)
}

func (in Input) read(checked bool, use func(source io.ReaderAt, size int64) error) (err error) {
	if in.Err != nil {
		return in.Err
	}
	if err := in.file.hold(); err != nil {
		return err
	}
	defer in.file.release()
	var source io.ReaderAt
	var size int64
	if in.entry == nil {
		source, size, err = in.file.whole()
	} else {
		source, size, err = openEntry(in.entry, *in.limit, checked)
	}
	if err != nil {
		return err
	}
	return use(source, size)
}

// Under yields the inputs at root, which is a folder or a file, in the order of their names.
func Under(root string) iter.Seq[Input] {
	return func(yield func(Input) bool) {
		if info, err := os.Stat(root); err == nil && info.IsDir() {
			inFolder(root, yield)
		} else {
			inFile(root, fs.ModeSymlink, yield)
		}
	}
}

func inFolder(folder string, yield func(Input) bool) bool {
	entries, err := os.ReadDir(folder)
	if err != nil && !yield(unreadable(folder, err)) {
		return false
	}
	for _, entry := range entries {
		name := filepath.Join(folder, entry.Name())
		if entry.IsDir() && !inFolder(name, yield) || !entry.IsDir() && !inFile(name, entry.Type(), yield) {
			return false
		}
	}
	return true
}

func unreadable(name string, cause error) Input {
	return Input{Name: name, Err: dicom.ErrSource.Because(cause)}
}

func inFile(name string, kind fs.FileMode, yield func(Input) bool) bool {
	if isSystemFile(filepath.ToSlash(name)) {
		return yield(Input{Name: name, Err: errSystemFile, Skipped: true})
	}
	if kind == fs.ModeSymlink {
		info, err := os.Stat(name)
		if err != nil {
			return yield(unreadable(name, err))
		}
		kind = info.Mode()
	}
	if !kind.IsRegular() {
		return yield(Input{Name: name, Err: errSpecial, Skipped: true})
	}
	file := &handle{path: name}
	if err := file.hold(); err != nil {
		return yield(Input{Name: name, Err: err})
	}
	defer file.release()
	if !isArchive(file) {
		return yield(Input{Name: name, file: file})
	}
	_, size, err := file.whole()
	if err != nil {
		return yield(Input{Name: name, Err: err})
	}
	return inArchive(name, file, size, &standardLimits, yield)
}

func isSystemFile(name string) bool {
	name = strings.ToLower(path.Base(name))
	return strings.HasPrefix(name, "._") || slices.Contains([]string{".ds_store", "thumbs.db", "desktop.ini"}, name)
}

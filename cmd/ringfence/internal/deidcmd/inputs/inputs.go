// Package inputs finds the files in a folder, and those inside its zip archives.
package inputs

import (
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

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
	// Open may be called once, if Err is nil.
	Open func() (source io.ReaderAt, size int64, err error)
	// file is to be closed once this input, and all before it, have been read.
	file *os.File
}

// IsPHI implements phi.Marker.
func (Input) IsPHI() {}

// Done must be called for each input, in order, once it has been read.
func (in Input) Done() {
	if in.file != nil {
		_ = in.file.Close() // nothing was written
	}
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
	// Without O_NONBLOCK, Go spends four more system calls on finding that it cannot poll a file.
	file, err := os.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return yield(unreadable(name, err))
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err == nil && isArchive(file) {
		return inArchive(name, file, size, standardLimits, yield)
	}
	return yield(Input{Name: name, file: file, Open: func() (io.ReaderAt, int64, error) {
		if err != nil {
			return nil, 0, dicom.ErrSource.Because(err)
		}
		return file, size, nil
	}})
}

func isSystemFile(name string) bool {
	name = strings.ToLower(path.Base(name))
	return strings.HasPrefix(name, "._") || slices.Contains([]string{".ds_store", "thumbs.db", "desktop.ini"}, name)
}

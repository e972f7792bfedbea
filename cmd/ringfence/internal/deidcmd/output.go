package deidcmd

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/tracefile"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
)

// stagingName is the folder in OUT where files are until they are whole.
const stagingName = ".partial"

var (
	errOutput = fault.New("output_unwritable", "cannot write to OUT", "name a folder that this user may write to, on a disk with room")
	errBusy   = fault.New("output_in_use", "another run is writing to OUT", "wait for it, or name another folder")
)

// An output is the folder OUT and the trace. A file gets its name only once it
// is whole and its decisions are in the trace.
type output struct {
	folder string
	lock   io.Closer

	mu    sync.Mutex
	trace *tracefile.File // or nil
}

func openOutput(folder string, trace *tracefile.File) (*output, error) {
	lock, err := durable.Lock(folder)
	if errors.Is(err, durable.ErrLocked) {
		return nil, errBusy
	} else if err != nil {
		return nil, errOutput.Because(errors.Unwrap(err))
	}
	return &output{folder: folder, lock: lock, trace: trace}, nil
}

// close also clears away what a killed run has left.
func (o *output) close() {
	_ = os.RemoveAll(filepath.Join(o.folder, stagingName))
	_ = o.lock.Close()
}

// A folderStage has a folder of its own, since the kernel makes files in one folder one at a time.
type folderStage struct {
	out  *output
	path string
	file *os.File
}

func (o *output) newStage(number int) (stage, error) {
	folder := filepath.Join(o.folder, stagingName, strconv.Itoa(number))
	if err := errors.Join(os.RemoveAll(folder), os.MkdirAll(folder, 0o700)); err != nil {
		return nil, errOutput.Because(err)
	}
	return &folderStage{out: o, path: filepath.Join(folder, "next")}, nil
}

func (s *folderStage) open() (_ io.Writer, err error) {
	// O_NONBLOCK means nothing to a file, and spares Go's attempt to poll it.
	s.file, err = os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|syscall.O_NONBLOCK, 0o600)
	return s.file, err
}

func (s *folderStage) close() error {
	file := s.file
	if s.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

// commit traces an input and, if it was released, moves its file into place.
func (s *folderStage) commit(_ context.Context, j *outcome) error {
	o := s.out
	if err := o.record(j); err != nil || j.result.Status != deid.StatusReleased {
		return err
	}
	study, series, instance := j.result.Trace.UIDs()
	name := filepath.Join(o.folder, study, series, instance)
	if j.result.Extension != ".dcm" {
		name = filepath.Join(o.folder, "photos", instance)
	}
	j.output = name + j.result.Extension
	err := move(s.path, j.output)
	if errors.Is(err, fs.ErrExist) {
		j.output, err = moveBeside(s.path, name, j.result.Extension)
	}
	for _, derivative := range j.result.Derivatives {
		if err == nil {
			err = durable.WriteFile(strings.TrimSuffix(j.output, j.result.Extension)+"."+string(derivative.Name)+".jpg", derivative.Content)
		}
	}
	j.result.Derivatives = nil
	if err != nil {
		return errOutput.Because(err)
	}
	return nil
}

func (o *output) record(j *outcome) error {
	if o.trace == nil {
		return nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.trace.Append(tracefile.Event{Capture: j.capture, Time: time.Now(), Status: j.result.Status, Reason: j.result.Reason}, j.result.Trace)
}

// move never replaces a file.
func move(from, to string) error {
	err := renameToNew(from, to)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(filepath.Dir(to), 0o700); err == nil {
			err = renameToNew(from, to)
		}
	}
	return err
}

var renaming sync.Mutex

// checkThenRename is for where the system cannot do both in one step.
func checkThenRename(from, to string) error {
	renaming.Lock()
	defer renaming.Unlock()
	if _, err := os.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return os.Rename(from, to)
}

// moveBeside is for a file whose UID is taken. A copy of what is there adds
// nothing, and a different file gets its checksum added to its name.
func moveBeside(from, name, extension string) (string, error) {
	sum, err := digest(from)
	if err != nil {
		return "", err
	}
	path := name + extension
	if there, err := digest(path); err != nil || !bytes.Equal(there, sum) {
		path = name + "-" + hex.EncodeToString(sum[:8]) + extension
	}
	return path, os.Rename(from, path)
}

func digest(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return hash.Sum(nil), err
}

package backup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

var errPlace = fault.New("bad_setting", "a backup needs either a folder, or an s3 section with a bucket",
	"correct [backup.data] and [backup.keys] in the workstation's settings file")

// A Place is where one half of a backup is kept: a folder, or a bucket.
type Place struct {
	Folder string         `toml:"folder" path:"true"`
	S3     s3store.Config `toml:"s3"`
	Bucket string         `toml:"bucket"`
}

// A shelf holds files by name. [s3store.Named] describes the methods.
type shelf interface {
	Put(ctx context.Context, name string, size int64, content io.Reader) error
	Replace(ctx context.Context, name string, content []byte) error
	Open(ctx context.Context, name string) (store.Object, error)
	Delete(ctx context.Context, name string) error
	Names(ctx context.Context, folder string) iter.Seq2[string, error]
}

func (p Place) open() (shelf, error) {
	if p.Folder != "" && p == (Place{Folder: p.Folder}) {
		return folder(p.Folder), nil
	}
	if p.Folder != "" || p.Bucket == "" {
		return nil, errPlace
	}
	server, err := s3store.Open(p.S3)
	if err != nil {
		return nil, err
	}
	return server.Named(p.Bucket), nil
}

func (p Place) name() string {
	if p.Folder == "" {
		return p.S3.Endpoint + "/" + p.Bucket
	}
	whole, _ := filepath.Abs(p.Folder)
	return cmp.Or(whole, p.Folder)
}

type folder string

func (f folder) path(name string) string { return filepath.Join(string(f), filepath.FromSlash(name)) }

func (f folder) Put(_ context.Context, name string, _ int64, content io.Reader) error {
	return createFile(f.path(name), content)
}

func (f folder) Replace(_ context.Context, name string, content []byte) error {
	return cmp.Or(durable.MkdirAll(filepath.Dir(f.path(name))), durable.WriteFile(f.path(name), content))
}

type openFile struct {
	*os.File
	size int64
}

func (o openFile) Size() int64 { return o.size }

func (f folder) Open(_ context.Context, name string) (store.Object, error) {
	file, err := os.Open(f.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, store.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return openFile{file, info.Size()}, nil
}

func (f folder) Delete(_ context.Context, name string) error {
	err := os.RemoveAll(f.path(name))
	if path.Dir(name) != "." {
		_ = os.Remove(f.path(path.Dir(name))) // only if it is empty
	}
	return err
}

func (f folder) Names(_ context.Context, under string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		_ = fs.WalkDir(os.DirFS(string(f)), cmp.Or(under, "."), func(name string, entry fs.DirEntry, err error) error {
			switch {
			case name == "lost+found": // a disk that was formatted for the backup has this
				return fs.SkipDir
			case errors.Is(err, fs.ErrNotExist), err == nil && entry.IsDir(), yield(name, err) && err == nil:
				return nil
			}
			return fs.SkipAll
		})
	}
}

func createFile(path string, content io.Reader) error {
	if err := durable.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	return durable.Create(path, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
}

// namesIn lists a folder's finished files. One that is not there has none.
func namesIn(dir string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if !entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

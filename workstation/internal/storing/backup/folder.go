package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	version      = 1
	manifestFile = "backup.json"
	catalogFile  = "catalog.db"
	keysFile     = "keys.db"
	ledgerFolder = "erasures"
)

var (
	errNotEmpty = fault.New("backup_exists", "the folder is not empty", "name a new folder; a backup never replaces anything")
	errWrite    = fault.New("backup_write", "cannot write the backup", "check that its folder has room and that this user may write to it")
	errManifest = fault.New("backup_manifest", "the folder has no sound backup.json, so it is not a finished backup",
		"name the folder that 'ringfenced backup' made, or use another backup")
	errVersion = fault.New("backup_version", "the backup was made by a newer Ringfence", "restore it with that release or a later one")
	errKind    = fault.New("backup_kind", "the folder is the other half of a backup", "give the data as FOLDER, and the keys as --keys")
	errDamaged = fault.New("backup_damaged", "a file of the backup is missing or has changed", "nothing was restored; use another copy of the backup")
)

// A manifest is backup.json. It is written last, so a folder without one is unfinished.
type manifest struct {
	Version     int       `json:"version"`
	Tenant      rings.ID  `json:"tenant"`
	Workstation rings.ID  `json:"workstation"`
	Taken       time.Time `json:"taken"`
	// Files maps each file's name to its SHA-256.
	Files map[string]string `json:"files"`
}

// A folder is one half of a backup: the data, or the keys.
type folder struct {
	dir string
	manifest
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, filepath.FromSlash(name)) }

func (s Site) newFolder(dir string, taken time.Time) (*folder, error) {
	entries, _ := os.ReadDir(dir)
	// A disk that was formatted for the backup has this.
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != "lost+found" }) {
		return nil, errNotEmpty.About(dir)
	}
	if err := durable.MkdirAll(dir); err != nil {
		return nil, errWrite.About(dir).Because(err)
	}
	return &folder{dir, manifest{version, s.Tenant, s.Device, taken, map[string]string{}}}, nil
}

func (f *folder) add(name string, content io.Reader) error {
	hash := sha256.New()
	if err := createFile(f.path(name), io.TeeReader(content, hash)); err != nil {
		return errWrite.Because(err)
	}
	f.Files[name] = hex.EncodeToString(hash.Sum(nil))
	return nil
}

func (f *folder) addFile(name, source string) error {
	file, err := os.Open(source)
	if err != nil {
		return errSource.About(source).Because(err)
	}
	defer file.Close()
	return f.add(name, file)
}

// list adds a file that was written in place.
func (f *folder) list(name string) (err error) {
	f.Files[name], err = hashOf(f.path(name))
	return err
}

func (f *folder) finish() error {
	text, err := json.MarshalIndent(f.manifest, "", " ")
	if err == nil {
		err = durable.WriteFile(f.path(manifestFile), append(text, '\n'))
	}
	if err != nil {
		return errWrite.Because(err)
	}
	return nil
}

// discard removes what a backup that failed has written.
func (f *folder) discard() {
	for _, name := range append(slices.Collect(maps.Keys(f.Files)), ledgerFolder, rings.Local.String(), rings.Features.String(), manifestFile) {
		_ = os.RemoveAll(f.path(name))
	}
	_, _ = removeDatabase(f.path(catalogFile)), removeDatabase(f.path(keysFile))
}

// in returns the names of the files in a subfolder, in order.
func (f *folder) in(subfolder string) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(f.Files)) {
		if path.Dir(name) == subfolder {
			names = append(names, name)
		}
	}
	return names
}

// putBack copies a file to target, unless something is there.
func (f *folder) putBack(name, target string) error {
	if exists(target) {
		return nil
	}
	file, err := os.Open(f.path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	if err := createFile(target, file); err != nil {
		return errTarget.About(target).Because(err)
	}
	return nil
}

func parseManifest(text []byte) (m manifest, err error) {
	err = json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &m)
	if m.Version > version {
		return m, errVersion
	}
	if err != nil || m.Version != version || m.Tenant.IsZero() || m.Workstation.IsZero() || m.Taken.IsZero() {
		return m, errManifest
	}
	for name := range m.Files {
		if !fs.ValidPath(name) {
			return m, errManifest
		}
	}
	return m, nil
}

// openFolder reads every file, and refuses a backup that differs from its manifest or lacks the file main.
func openFolder(ctx context.Context, dir, main string) (*folder, error) {
	text, err := os.ReadFile(filepath.Join(dir, manifestFile))
	if err != nil {
		return nil, errManifest.About(dir).Because(err)
	}
	f := &folder{dir: dir}
	if f.manifest, err = parseManifest(text); err != nil {
		return nil, err
	}
	if _, listed := f.Files[main]; !listed {
		return nil, errKind.About(dir)
	}
	for name, want := range f.Files {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if got, err := hashOf(f.path(name)); err != nil || got != want {
			return nil, errDamaged.About(f.path(name)).Because(err)
		}
	}
	return f, nil
}

func hashOf(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return hex.EncodeToString(hash.Sum(nil)), err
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

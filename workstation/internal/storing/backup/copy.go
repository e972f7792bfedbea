package backup

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

var (
	errNotEmpty = fault.New("backup_exists", "the folder holds something that is not this workstation's backup", "name a new folder, or that of an earlier backup")
	errWrite    = fault.New("backup_write", "cannot write the backup", "check that its folder has room and that this user may write to it")
	errKind     = fault.New("backup_kind", "the folder is the other half of a backup", "give the data as FOLDER, and the keys as --keys")
	errDamaged  = fault.New("backup_damaged", "a file of the backup is missing or has changed", "nothing was restored; use another copy of the backup")
)

// A half is the data of a backup, or its keys. Its manifest includes the additions.
type half struct {
	shelf shelf
	place string
	manifest
	// additions counts those that follow backup.json, which was written at based.
	additions int
	based     time.Time
	// changed has the names that were added since a manifest was last written.
	changed []string
}

// readHalf returns [store.ErrNotFound] if the place has no backup.json. main is a file that this half must have.
func readHalf(ctx context.Context, place Place, main string) (h *half, err error) {
	h = &half{place: place.name()}
	if h.shelf, err = place.open(); err != nil {
		return h, err
	}
	if h.manifest, err = readManifest(ctx, h.shelf, manifestFile); err != nil {
		return h, err
	}
	if _, listed := h.Files[main]; !listed {
		return h, errKind.About(h.place)
	}
	for name, err := range h.shelf.Names(ctx, laterFolder) {
		if err != nil {
			return h, err
		}
		if strings.HasPrefix(path.Base(name), h.Run.String()) {
			h.additions++
		}
	}
	h.based = h.Taken
	for number := range h.additions {
		more, err := readManifest(ctx, h.shelf, h.addition(number))
		if err != nil {
			return h, errDamaged.About(h.place + "/" + h.addition(number)).Because(err)
		}
		maps.Copy(h.Files, more.Files)
		maps.Copy(h.Stored, more.Stored)
		h.Taken, h.Head = more.Taken, more.Head
	}
	return h, nil
}

// openHalf reads every file, and refuses a backup that differs from its manifest.
func openHalf(ctx context.Context, place Place, main string) (*half, error) {
	h, err := readHalf(ctx, place, main)
	if errors.Is(err, store.ErrNotFound) && !errors.Is(err, errDamaged) {
		return nil, errManifest.About(h.place)
	}
	if err != nil {
		return nil, err
	}
	for name, want := range h.Files {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		var got string
		if err := h.read(ctx, name, func(object store.Object) (err error) { got, err = hashOf(object); return err }); err != nil || got != want {
			return nil, errDamaged.About(h.place + "/" + h.stored(name)).Because(err)
		}
	}
	return h, nil
}

// resumeHalf returns the backup that a place has of this workstation, or a new one if it has nothing.
func (s Site) resumeHalf(ctx context.Context, place Place, main string) (*half, error) {
	h, err := readHalf(ctx, place, main)
	switch {
	case err == nil && h.source() != s.Source:
		return nil, errNotEmpty.About(h.place)
	case errors.Is(err, errDamaged): // the additions are lost, and what they named is copied again
		return h, nil
	case !errors.Is(err, store.ErrNotFound):
		return h, err
	}
	h.manifest = manifest{Tenant: s.Tenant, Workstation: s.Device, Files: map[string]string{}, Stored: map[string]string{}}
	mark := unfinishedFile + "-" + s.Device.String()
	if begun, err := h.shelf.Open(ctx, mark); err == nil {
		return h, begun.Close()
	}
	for name, err := range h.shelf.Names(ctx, "") {
		if err != nil || !strings.HasPrefix(path.Base(name), ".") {
			return nil, cmp.Or[error](err, errNotEmpty.About(h.place))
		}
	}
	return h, h.failed(h.shelf.Replace(ctx, mark, nil))
}

func (h *half) failed(err error) error {
	if err != nil && fault.HintOf(err) == "" {
		return errWrite.About(h.place).Because(err)
	}
	return err
}

func (h *half) read(ctx context.Context, name string, use func(store.Object) error) error {
	object, err := h.shelf.Open(ctx, h.stored(name))
	if err != nil {
		return err
	}
	defer object.Close()
	return use(object)
}

func hashOf(object store.Object) (string, error) {
	hash := sha256.New()
	_, err := io.Copy(hash, contentOf(object))
	return hex.EncodeToString(hash.Sum(nil)), err
}

// add copies a file, unless the backup has that very content. What it had under the name stays until a manifest has been written.
func (h *half) add(ctx context.Context, name string, object store.Object) error {
	want, err := hashOf(object)
	if err != nil || h.Files[name] == want {
		return err
	}
	stored, found := name, ""
	switch there, err := h.shelf.Open(ctx, name); {
	case err == nil && h.Files[name] != "": // no need to read it
		stored, _ = name+"~"+rings.NewID().String()[:12], there.Close()
	case err == nil: // a run that was cut short has left it
		found, err = hashOf(there)
		if _ = there.Close(); err != nil || found != want {
			stored = name + "~" + rings.NewID().String()[:12]
		}
	case !errors.Is(err, store.ErrNotFound):
		return h.failed(err)
	}
	if found != want {
		if err := h.shelf.Put(ctx, stored, object.Size(), contentOf(object)); err != nil {
			return h.failed(err)
		}
	}
	h.Files[name], h.Stored[name], h.changed = want, stored, append(h.changed, name)
	return nil
}

func (h *half) addFile(ctx context.Context, name, source string) error {
	object, err := folder(filepath.Dir(source)).Open(ctx, filepath.Base(source))
	if err != nil {
		return errSource.About(source).Because(err)
	}
	defer object.Close()
	return h.add(ctx, name, object)
}

// keepOnly leaves out of the next manifest a subfolder's files that are not named.
func (h *half) keepOnly(subfolder string, named map[string]bool) {
	maps.DeleteFunc(h.Files, func(name, _ string) bool { return path.Dir(name) == subfolder && !named[name] })
}

// forgetMissing has whatever the place has lost copied again.
func (h *half) forgetMissing(ctx context.Context) error {
	there := map[string]bool{}
	for name, err := range h.shelf.Names(ctx, "") {
		if there[name] = true; err != nil {
			return h.failed(err)
		}
	}
	maps.DeleteFunc(h.Files, func(name, _ string) bool { return !there[h.stored(name)] })
	return nil
}

func (h *half) write(ctx context.Context, name string, m manifest) error {
	m.Version = version
	text, err := json.MarshalIndent(m, "", " ")
	if err == nil {
		err = h.shelf.Replace(ctx, name, append(text, '\n'))
	}
	return h.failed(err)
}

// finish writes backup.json, and then deletes what that does not name.
func (h *half) finish(ctx context.Context, taken time.Time) error {
	maps.DeleteFunc(h.Stored, func(name, stored string) bool { return h.Files[name] == "" || name == stored })
	h.Run, h.Taken, h.based, h.additions, h.changed = rings.NewID(), taken, taken, 0, nil
	if err := h.write(ctx, manifestFile, h.manifest); err != nil {
		return err
	}
	named := map[string]bool{manifestFile: true}
	for name := range h.Files {
		named[h.stored(name)] = true
	}
	return h.sweep(ctx, named)
}

// extend writes an addition with the files that have changed.
func (h *half) extend(ctx context.Context, taken time.Time) error {
	more := manifest{Tenant: h.Tenant, Workstation: h.Workstation, Taken: taken, Head: h.Head, Files: map[string]string{}, Stored: map[string]string{}}
	for _, name := range h.changed {
		more.Files[name], more.Stored[name] = h.Files[name], h.stored(name)
	}
	err := h.write(ctx, h.addition(h.additions), more)
	h.Taken, h.additions, h.changed = taken, h.additions+1, nil
	return err
}

var ownName = regexp.MustCompile(`^(ring[12]/|erasures/|journal/|audit/|later/|unfinished-|\.partial-|(catalog\.db|keys\.db|[\w-]+\.(json|pem|sealed))~|(catalog|keys)\.db$|(keyring|site-keys)\.json$|(ca|cert|key)\.pem$|ca-key\.sealed$)`)

// sweep spares whatever else an operator keeps in the folder.
func (h *half) sweep(ctx context.Context, named map[string]bool) error {
	var gone []string
	for name, err := range h.shelf.Names(ctx, "") {
		if err != nil {
			return h.failed(err)
		}
		if !named[name] && ownName.MatchString(name) {
			gone = append(gone, name)
		}
	}
	for _, name := range gone {
		if err := h.shelf.Delete(ctx, name); err != nil {
			return h.failed(err)
		}
	}
	return nil
}

// putBack copies a file to target, unless something is there.
func (h *half) putBack(ctx context.Context, name, target string) error {
	if exists(target) {
		return nil
	}
	return h.read(ctx, name, func(object store.Object) error {
		if err := createFile(target, contentOf(object)); err != nil {
			return errTarget.About(target).Because(err)
		}
		return nil
	})
}

package harness

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/rings"
)

// WriteImages writes a CT series for each of so many patients, and returns the paths.
func WriteImages(dir string, patients, images int) (paths []string) {
	for patient := 1; patient <= patients; patient++ {
		for image := 1; image <= images; image++ {
			path := filepath.Join(dir, synthetic.NameMarker+"-"+rings.NewID().String())
			Must(0, os.WriteFile(path, Must(synthetic.Encode(synthetic.CT.Image(patient, image))), 0o600))
			paths = append(paths, path)
		}
	}
	return paths
}

// FilesUnder maps the path of each plain file to its content.
func FilesUnder(dir string) map[string][]byte {
	files := map[string][]byte{}
	Must(0, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			files[filepath.Join(dir, path)], err = fs.ReadFile(os.DirFS(dir), path)
		}
		if path != "." && errors.Is(err, fs.ErrNotExist) { // a running program has just removed it
			delete(files, filepath.Join(dir, path))
			return nil
		}
		return err
	}))
	return files
}

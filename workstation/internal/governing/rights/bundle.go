package rights

import (
	"archive/zip"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"hash"
	"io"
	"time"
)

// A bundle is a ZIP file that is being written, with the SHA-256 of each file in it.
type bundle struct {
	files *zip.Writer
	made  time.Time
	sums  map[string]string
}

func newBundle(w io.Writer, made time.Time) bundle {
	return bundle{zip.NewWriter(w), made, map[string]string{}}
}

// A lazyFile joins its bundle with its first write, so that what is never written leaves no entry.
type lazyFile struct {
	bundle *bundle
	name   string
	method uint16
	out    io.Writer
	digest hash.Hash
}

func (f *lazyFile) Write(p []byte) (int, error) {
	if f.out == nil {
		file, err := f.bundle.files.CreateHeader(&zip.FileHeader{Name: f.name, Method: f.method, Modified: f.bundle.made})
		if err != nil {
			return 0, err
		}
		f.digest = sha256.New()
		f.out = io.MultiWriter(file, f.digest)
	}
	return f.out.Write(p)
}

func (f *lazyFile) finish() {
	if f.out != nil {
		f.bundle.sums[f.name] = hex.EncodeToString(f.digest.Sum(nil))
	}
}

func (b *bundle) add(name string, method uint16, write func(io.Writer) error) error {
	file := &lazyFile{bundle: b, name: name, method: method}
	defer file.finish()
	if _, err := file.Write(nil); err != nil {
		return err
	}
	return write(file)
}

func (b *bundle) addBytes(name string, content []byte) error {
	return b.add(name, zip.Deflate, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

func (b *bundle) addJSON(name string, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return b.addBytes(name, append(text, '\n'))
}

package deidcmd

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	shortestSecret = 16
	longestSecret  = 4 << 10
)

var (
	errKeyFile = fault.New("key_file", "cannot use the key file", "name a file that this user may read, or a new one in a folder that exists")
	errSecret  = fault.New("key_length", "the key file does not hold a secret of 16 to 4096 bytes",
		"name a file that does not exist, and a random key will be put in it")
)

// loadKey returns the key for the secret in a file, which it makes if there is none.
func loadKey(path string, notes io.Writer) (rings.Key, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		err := durable.Create(path, func(w io.Writer) error {
			_, err := fmt.Fprintf(w, "%x\n", rings.NewKey().Reveal())
			return err
		})
		if err == nil {
			fmt.Fprintln(notes, "note: made a new key file; keep it secret, and apart from the output")
		} else if !errors.Is(err, fs.ErrExist) {
			return rings.Key{}, errKeyFile.About(path).Because(err)
		}
	}
	file, err := os.Open(path)
	if err != nil {
		return rings.Key{}, errKeyFile.About(path).Because(err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, longestSecret+1))
	if err != nil {
		return rings.Key{}, errKeyFile.About(path).Because(err)
	}
	// An editor that adds a line ending or a byte-order mark must not change every UID.
	secret := bytes.TrimSpace(bytes.TrimPrefix(content, []byte("\ufeff")))
	if len(secret) < shortestSecret || len(content) > longestSecret {
		return rings.Key{}, errSecret.About(path)
	}
	sum := sha256.Sum256(secret)
	return rings.KeyFromBytes(sum[:])
}

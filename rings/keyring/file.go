package keyring

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/crypto/argon2"

	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// ErrPassphrase reports a keyring file that its passphrase does not open.
var ErrPassphrase error = fault.New("keyring_locked", "the passphrase is wrong, or the keyring file was altered",
	"check keyring.passphrase_file, or restore the keyring from a backup")

var (
	errUnreadable = fault.New("keyring_unreadable", "cannot read the keyring", "check keyring.file in the settings")
	errFormat     = fault.New("keyring_format", "the file is not a keyring of a format that this release knows",
		"check keyring.file in the settings, or use a newer Ringfence")
	errNoPassphrase = fault.New("no_passphrase", "cannot read the keyring's passphrase",
		"set keyring.passphrase_file to a file that holds it, or keyring.credential to a systemd credential")
)

const (
	fileVersion = 1
	fileContext = "ringfence keyring"

	// Argon2id, with the second set of parameters that RFC 9106 recommends.
	argonPasses  = 3
	argonMemKiB  = 64 << 10
	argonThreads = 4
	saltSize     = 16
)

// Config says where a keyring file is and what unlocks it.
type Config struct {
	File string `toml:"file" path:"true"`
	// PassphraseFile holds the passphrase. A final line break is not part of it.
	PassphraseFile string `toml:"passphrase_file" path:"true"`
	// Credential names a systemd credential that holds the passphrase. It wins over PassphraseFile.
	Credential string `toml:"credential"`
}

type file struct {
	Version int    `json:"version"`
	Salt    []byte `json:"salt"`
	Roots   []byte `json:"roots"` // sealed []storedRoot
}

type storedRoot struct {
	Root
	Generations [][]byte `json:"generations"`
}

// Create writes k to a new file. It never replaces one, since that would lose
// everything that the old keys protect.
func (k *Keyring) Create(cfg Config) error {
	stored := file{Version: fileVersion, Salt: make([]byte, saltSize)}
	rand.Read(stored.Salt)
	key, err := cfg.fileKey(stored.Salt)
	if err != nil {
		return err
	}
	var roots []storedRoot
	for root, generations := range k.roots {
		entry := storedRoot{Root: root}
		for _, generation := range generations {
			entry.Generations = append(entry.Generations, generation.Reveal())
		}
		roots = append(roots, entry)
	}
	plain, err := json.Marshal(roots)
	if err != nil {
		return err
	}
	defer clear(plain)
	stored.Roots = sealed.Encrypt(key, plain, fileContext)
	err = durable.Create(cfg.File, func(w io.Writer) error { return json.NewEncoder(w).Encode(stored) })
	return fault.Wrap(err, "write the keyring")
}

// Open reads and unlocks a keyring file.
func Open(cfg Config) (*Keyring, error) {
	data, err := os.ReadFile(cfg.File)
	if err != nil {
		return nil, errUnreadable.About(cfg.File).Because(err)
	}
	var stored file
	if json.Unmarshal(data, &stored) != nil || stored.Version != fileVersion || len(stored.Salt) != saltSize {
		return nil, errFormat.About(cfg.File)
	}
	key, err := cfg.fileKey(stored.Salt)
	if err != nil {
		return nil, err
	}
	plain, err := sealed.Decrypt(key, stored.Roots, fileContext)
	if err != nil {
		return nil, ErrPassphrase
	}
	defer clear(plain)
	var roots []storedRoot
	if json.Unmarshal(plain, &roots) != nil {
		return nil, errFormat.About(cfg.File)
	}
	k := &Keyring{roots: map[Root][]rings.Key{}}
	for _, entry := range roots {
		for _, secret := range entry.Generations {
			generation, err := rings.KeyFromBytes(secret)
			if err != nil {
				return nil, errFormat.About(cfg.File)
			}
			k.roots[entry.Root] = append(k.roots[entry.Root], generation)
		}
	}
	return k, nil
}

func (cfg Config) fileKey(salt []byte) (rings.Key, error) {
	path := cfg.PassphraseFile
	if cfg.Credential != "" {
		dir := os.Getenv("CREDENTIALS_DIRECTORY")
		if dir == "" {
			return rings.Key{}, errNoPassphrase.About("systemd passed no credentials")
		}
		path = filepath.Join(dir, cfg.Credential)
	}
	text, err := os.ReadFile(path)
	defer clear(text)
	if err != nil {
		return rings.Key{}, errNoPassphrase.About(path).Because(err)
	}
	passphrase := bytes.TrimRight(bytes.TrimPrefix(text, []byte("\uFEFF")), "\r\n")
	if len(passphrase) == 0 {
		return rings.Key{}, errNoPassphrase.About(path + " is empty")
	}
	return rings.KeyFromBytes(argon2.IDKey(passphrase, salt, argonPasses, argonMemKiB, argonThreads, rings.KeySize))
}

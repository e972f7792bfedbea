package keyring

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	"golang.org/x/crypto/argon2"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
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
	errUnwritable = fault.New("keyring_unwritable", "cannot rewrite a keyring file",
		"let this user write to the file's folder, and rotate again")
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
	// Vault, if it has an address, wraps in the file's place. Package vault heeds it; [Open] does not.
	Vault VaultConfig `toml:"vault"`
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
func (k *Keyring) Create(cfg Config) (err error) {
	f := &unlockedFile{cfg: cfg, salt: make([]byte, saltSize)}
	rand.Read(f.salt)
	if f.key, err = cfg.fileKey(f.salt); err != nil {
		return err
	}
	k.mu.RLock()
	defer k.mu.RUnlock()
	return fault.Wrap(durable.Create(cfg.File, func(w io.Writer) error { return f.write(w, k.roots) }), "write the keyring")
}

// Open reads and unlocks a keyring file.
func Open(cfg Config) (*Keyring, error) {
	f := &unlockedFile{cfg: cfg}
	roots, err := f.read()
	if err != nil {
		return nil, err
	}
	return &Keyring{roots: roots, file: f}, nil
}

// An unlockedFile keeps the key that the passphrase gave, which takes long to derive.
type unlockedFile struct {
	cfg Config

	mu   sync.Mutex
	salt []byte
	key  rings.Key
}

func (f *unlockedFile) read() (map[Root][]rings.Key, error) {
	data, err := os.ReadFile(f.cfg.File)
	if err != nil {
		return nil, errUnreadable.About(f.cfg.File).Because(err)
	}
	var stored file
	if json.Unmarshal(data, &stored) != nil || stored.Version != fileVersion || len(stored.Salt) != saltSize {
		return nil, errFormat.About(f.cfg.File)
	}
	plain, err := f.decrypt(stored)
	if err != nil {
		return nil, err
	}
	defer clear(plain)
	var entries []storedRoot
	if json.Unmarshal(plain, &entries) != nil {
		return nil, errFormat.About(f.cfg.File)
	}
	roots := map[Root][]rings.Key{}
	for _, entry := range entries {
		for _, secret := range entry.Generations {
			generation, err := rings.KeyFromBytes(secret)
			if err != nil {
				return nil, errFormat.About(f.cfg.File)
			}
			roots[entry.Root] = append(roots[entry.Root], generation)
		}
	}
	// Keyrings were once made without an audit root. Deriving its first generation
	// needs no write, and lets every backup of such a file open the archive.
	for _, entry := range entries {
		if audit := AuditRoot(entry.Tenant); entry.Ring == rings.Local && len(entry.Generations) > 0 && roots[audit] == nil {
			roots[audit] = []rings.Key{roots[entry.Root][0].Derive("ringfence audit root")}
		}
	}
	return roots, nil
}

func (f *unlockedFile) decrypt(stored file) ([]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !bytes.Equal(f.salt, stored.Salt) {
		key, err := f.cfg.fileKey(stored.Salt)
		if err != nil {
			return nil, err
		}
		f.salt, f.key = stored.Salt, key
	}
	plain, err := sealed.Decrypt(f.key, stored.Roots, fileContext)
	if err != nil {
		return nil, ErrPassphrase
	}
	return plain, nil
}

func (f *unlockedFile) write(w io.Writer, roots map[Root][]rings.Key) error {
	var entries []storedRoot
	for root, generations := range roots {
		entry := storedRoot{Root: root}
		for _, generation := range generations {
			entry.Generations = append(entry.Generations, generation.Reveal())
		}
		entries = append(entries, entry)
	}
	plain, err := json.Marshal(entries)
	if err != nil {
		return err
	}
	defer clear(plain)
	f.mu.Lock()
	defer f.mu.Unlock()
	return json.NewEncoder(w).Encode(file{fileVersion, f.salt, sealed.Encrypt(f.key, plain, fileContext)})
}

// replace changes one root, and keeps whatever else the file holds.
func (f *unlockedFile) replace(root Root, generations []rings.Key) error {
	roots, err := f.read()
	if err != nil {
		return err
	}
	roots[root] = generations
	path, err := filepath.EvalSymlinks(f.cfg.File)
	if err == nil {
		err = durable.Replace(path, func(w io.Writer) error { return f.write(w, roots) })
	}
	if err != nil {
		return errUnwritable.About(f.cfg.File).Because(err)
	}
	return nil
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
	// The derivation's memory would otherwise stay resident, and set the collector's next goal.
	defer debug.FreeOSMemory()
	return rings.KeyFromBytes(argon2.IDKey(passphrase, salt, argonPasses, argonMemKiB, argonThreads, rings.KeySize))
}

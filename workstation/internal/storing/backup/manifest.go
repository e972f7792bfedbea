package backup

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	version      = 2
	manifestFile = "backup.json"
	// unfinishedFile lets a first backup that was cut short go on.
	unfinishedFile = "unfinished"
	catalogFile    = "catalog.db"
	keysFile       = "keys.db"
	ledgerFolder   = "erasures"
	journalFolder  = "journal"
	auditFolder    = "audit"
	laterFolder    = "later"
)

var (
	errManifest = fault.New("backup_manifest", "the folder has no sound backup.json, so it is not a finished backup",
		"name the folder that 'ringfenced backup' made, or use another backup")
	errVersion = fault.New("backup_version", "the backup was made by a newer Ringfence", "restore it with that release or a later one")
)

// A manifest is backup.json, or one of the additions to it. It is written after the files that it names.
type manifest struct {
	Version     int       `json:"version"`
	Tenant      rings.ID  `json:"tenant"`
	Workstation rings.ID  `json:"workstation"`
	Taken       time.Time `json:"taken"`
	// Files maps each file's name to its SHA-256. Stored has the names of those that replaced an earlier one, and so lie under another.
	Files  map[string]string `json:"files"`
	Stored map[string]string `json:"stored,omitempty"`
	// Run names the additions that follow this backup.json.
	Run rings.ID `json:"run,omitzero"`
	// Head is the last entry of the journal that the backup has.
	Head catalog.Head `json:"head,omitzero"`
}

func (m manifest) source() audit.Source { return audit.Source{Tenant: m.Tenant, Device: m.Workstation} }

func (m manifest) stored(name string) string { return cmp.Or(m.Stored[name], name) }

// in returns the names of the files in a subfolder, in order.
func (m manifest) in(subfolder string) (names []string) {
	for name := range m.Files {
		if path.Dir(name) == subfolder {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (m manifest) addition(number int) string {
	return fmt.Sprintf("%s/%s-%d.json", laterFolder, m.Run, number)
}

func parseManifest(text []byte) (m manifest, err error) {
	err = json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &m)
	if m.Version > version {
		return m, errVersion
	}
	if err != nil || m.Version < 1 || m.Tenant.IsZero() || m.Workstation.IsZero() || m.Taken.IsZero() || m.Files == nil {
		return m, errManifest
	}
	for name := range m.Files {
		if !fs.ValidPath(name) || !fs.ValidPath(m.stored(name)) {
			return m, errManifest
		}
	}
	if m.Stored == nil {
		m.Stored = map[string]string{}
	}
	return m, nil
}

func readManifest(ctx context.Context, from shelf, name string) (manifest, error) {
	object, err := from.Open(ctx, name)
	if err != nil {
		return manifest{}, err
	}
	defer object.Close()
	text, err := io.ReadAll(contentOf(object))
	if err != nil {
		return manifest{}, err
	}
	return parseManifest(text)
}

func contentOf(object store.Object) io.Reader { return io.NewSectionReader(object, 0, object.Size()) }

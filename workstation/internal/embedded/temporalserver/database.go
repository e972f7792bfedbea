package temporalserver

import (
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"go.temporal.io/server/common/config"
	sqliteplugin "go.temporal.io/server/common/persistence/sql/sqlplugin/sqlite"
	"go.temporal.io/server/schema/sqlite"

	"github.com/ringfence/ringfence/internal/platform/durable"
)

// databaseName carries the server's minor version. Its SQLite schema has no
// migrations, and nothing in it needs keeping, so another version starts afresh.
const databaseName = "temporal-1.32.db"

func prepareDatabase(dir, namespaceName string) (*config.SQL, error) {
	if err := durable.MkdirAll(dir); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, databaseName)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := createDatabase(path); err != nil {
			return nil, err
		}
	}
	// A power cut may cost the last commits, which the reconciler makes good.
	database := sqliteConfig(path, "wal", "normal")
	namespace, err := sqlite.NewNamespaceConfig(clusterName, namespaceName, false, nil)
	if err != nil {
		return nil, err
	}
	return database, sqlite.CreateNamespaces(database, namespace)
}

// createDatabase builds the schema under another name, so that a crash leaves no half of one.
func createDatabase(path string) error {
	draft := path + ".new"
	for _, stale := range []string{draft, path + "-wal", path + "-shm"} {
		if err := os.Remove(stale); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	file, err := os.OpenFile(draft, os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := sqlite.SetupSchema(sqliteConfig(draft, "off", "off")); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

func sqliteConfig(path, journal, synchronous string) *config.SQL {
	return &config.SQL{
		PluginName: sqliteplugin.PluginName,
		// The plugin pastes the name into a URL.
		DatabaseName: (&url.URL{Path: path}).EscapedPath(),
		ConnectAttributes: map[string]string{
			"mode": "rw", "journal_mode": journal, "synchronous": synchronous, "busy_timeout": "10000",
		},
	}
}

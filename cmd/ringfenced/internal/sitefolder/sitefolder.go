// Package sitefolder makes the folder that a new clinic starts from: a tenant, and
// keys, certificates and a settings file for each role.
package sitefolder

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/rings"
)

const (
	accessFile    = "access.json"
	accessVersion = 1
	loopback      = "127.0.0.1"
)

var (
	// ErrExists reports a folder that is in use.
	ErrExists = fault.New("site_exists", "the folder is not empty", "name a new folder; a site's keys are never replaced")
	errCreate = fault.New("site_create", "cannot make the site", "choose a folder that this user may write to")
	errAccess = fault.New("site_access", "cannot read the site's access.json", "restore it, or use a new folder")
	errHost   = fault.New("site_host", "the host is not a DNS name or an IP address", "give it without a scheme or a port")
)

// A Site is the folder that [Create] made.
type Site string

// Settings returns the path of a role's settings file.
func (s Site) Settings(role rings.Code) string { return s.file(role, string(role)+".toml") }

// CAFile returns the path of the certificate that clients should trust.
func (s Site) CAFile() string { return s.file(pki.RoleWorkstation, "ca.pem") }

// AccessFile returns the path of the file that holds [Access].
func (s Site) AccessFile() string { return filepath.Join(string(s), accessFile) }

func (s Site) file(role rings.Code, name string) string {
	return filepath.Join(string(s), string(role), name)
}

// Access is what the site's people need. No role reads it.
type Access struct {
	Version  int                   `json:"version"`
	Tenant   rings.ID              `json:"tenant"`
	AuditKey string                `json:"audit_key"`
	Tokens   map[rings.Code]string `json:"tokens"`
}

// Access reads the tokens and the audit key.
func (s Site) Access() (Access, error) {
	var access Access
	data, err := os.ReadFile(s.AccessFile())
	if err != nil || json.Unmarshal(data, &access) != nil || access.Version != accessVersion {
		return Access{}, errAccess.About(s.AccessFile()).Because(err)
	}
	return access, nil
}

// Create makes a site in dir, which must be new or empty. It appears whole or
// not at all. host is where the other roles reach the workstation, or "" for loopback.
func Create(dir, host string) error { return makeFolder(dir, host, fill) }

func makeFolder(dir, host string, fill func(draft Site, host string) error) error {
	if host == "" {
		host = loopback
	}
	if net.ParseIP(host) == nil && !hostName.MatchString(host) {
		return errHost.About(host)
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return errCreate.Because(err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return ErrExists.About(dir)
	}
	if err = create(dir, host, fill); err != nil && fault.CodeOf(err) == "" {
		return errCreate.About(dir).Because(err)
	}
	return err
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9.-]{0,251}[A-Za-z0-9])?$`)

func create(dir, host string, fill func(Site, string) error) error {
	parent := filepath.Dir(dir)
	if err := durable.MkdirAll(parent); err != nil {
		return err
	}
	draft, err := os.MkdirTemp(parent, ".new-site-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(draft) //nolint:errcheck // After the rename it is gone.
	if err := fill(Site(draft), host); err != nil {
		return err
	}
	// Unlike os.Rename, this takes the place of an empty folder, and of nothing else.
	if err := syscall.Rename(draft, dir); err != nil {
		return err
	}
	return durable.SyncDir(parent)
}

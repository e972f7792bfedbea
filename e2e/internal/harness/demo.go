package harness

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// DemoOnce starts a demo that exits when nothing is pending.
func DemoOnce(t *testing.T, dir string, args ...string) *Process {
	return Ringfenced(t, nil, append([]string{"demo", "--once", "--dir", dir}, args...)...)
}

// Contact is demo.json.
type Contact struct {
	URL        string                `json:"url"`
	CAFile     string                `json:"ca_file"`
	DICOMPort  int                   `json:"dicom_port"`
	AuditKey   string                `json:"audit_key"`
	CatalogURL string                `json:"catalog_url"`
	DeskURL    string                `json:"desk_url"`
	Tokens     map[rings.Code]string `json:"tokens"`
}

// ServeDemo returns once a demo is ready.
func ServeDemo(t *testing.T, dir string, args ...string) (*Process, Contact) {
	t.Helper()
	Must(0, os.RemoveAll(filepath.Join(dir, "demo.json"))) // that of an earlier run
	p := Ringfenced(t, nil, append([]string{"demo", "--dir", dir}, args...)...)
	var found Contact
	p.Await("demo.json is written", func() bool {
		text, err := os.ReadFile(filepath.Join(dir, "demo.json"))
		return err == nil && json.Unmarshal(text, &found) == nil
	})
	return p, found
}

// As returns a client with the token of a role.
func (c Contact) As(t *testing.T, role rings.Code) *apiclient.Client {
	client := Must(apiclient.New(c.URL, c.CAFile, c.Tokens[role]))
	t.Cleanup(client.Close)
	return client
}

// AwaitStatus waits for exactly these counts.
func AwaitStatus(p *Process, client *apiclient.Client, want wire.Status) {
	p.t.Helper()
	p.Await("the status is "+string(Must(json.Marshal(want))), func() bool {
		got, err := apiclient.JSON[wire.Status](p.t.Context(), client, http.MethodGet, "/v1/status")
		return err == nil && got == want
	})
}

// Objects lists the objects of a ring in a demo's folder stores. Of Ring 2 it leaves out what
// depends on how the work fell into batches: the journal, the ledger's generations, and the feature tables.
func Objects(dir string, ring rings.Ring) []string {
	return slices.DeleteFunc(allObjects(dir, ring), func(path string) bool {
		tenant, id := nameOf(path)
		return isPiece(path) || slices.ContainsFunc([]rings.Code{ring2doc.KindEntry, featuretable.KindManifest, "release_ledger"},
			func(kind rings.Code) bool { return ring2doc.LineageOf(tenant, kind).Number(id) > 0 })
	})
}

// Pieces lists the objects of the feature tables, without their manifests.
func Pieces(dir string) []string {
	return slices.DeleteFunc(allObjects(dir, rings.Features), func(path string) bool { return !isPiece(path) })
}

func allObjects(dir string, ring rings.Ring) []string {
	return Must(filepath.Glob(filepath.Join(dir, "site", "*", "store", ring.String()+"-*", "[0-9a-f]*")))
}

func nameOf(path string) (tenant, id rings.ID) {
	_, text, _ := strings.Cut(filepath.Base(filepath.Dir(path)), "-")
	return Must(rings.ParseID(text)), Must(rings.ParseID(filepath.Base(path)))
}

func isPiece(path string) bool {
	tenant, id := nameOf(path)
	_, piece := featuretable.Shelf{Tenant: tenant}.Origin(id)
	return piece != 0
}

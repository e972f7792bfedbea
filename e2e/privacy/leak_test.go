package privacy

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

func TestNoCanaryIsOnDiskOrInTheOutput(t *testing.T) {
	t.Parallel()
	input := t.TempDir()
	maker := testenv.Shared(t, "tools", "make_canaries.py")
	Start(t, testenv.Python(t, "pydicom", "PIL"), nil, "-B", maker, input).WantExit(0)
	searchForLeaks(t, input, "CANARY", "19370421", "1937.04.21", "1.2.826.0.1.3680043.9.7777")
}

func TestNoSyntheticPatientIsOnDiskOrInTheOutput(t *testing.T) {
	t.Parallel()
	input := t.TempDir()
	whole := Must(os.ReadFile(WriteImages(input, 12, 2)[0]))
	Must(0, os.WriteFile(filepath.Join(input, "interrupted-transfer.dcm"), whole[:len(whole)/2], 0o600))
	searchForLeaks(t, input, synthetic.NameMarker, synthetic.UIDRoot)
}

// searchForLeaks runs the demo at debug level, and searches all that it leaves and prints.
func searchForLeaks(t *testing.T, input string, markers ...string) {
	inputs := FilesUnder(input)
	everything := bytes.Join(slices.Collect(maps.Values(inputs)), nil)
	for _, marker := range markers {
		if !bytes.Contains(everything, []byte(marker)) {
			t.Fatalf("the input lacks %q, so not finding it would show nothing", marker)
		}
	}
	markers = append(markers, input)
	for path := range inputs {
		markers = append(markers, strings.TrimSuffix(filepath.Base(path), ".dcm"))
	}

	// Killed, so that the write-ahead logs are still there to be searched.
	dir := t.TempDir()
	killed, demo := ServeDemo(t, dir, "--input", input, "--log-level", "debug")
	export := Must(demo.As(t, wire.RoleAuditor).Do(t.Context(), http.MethodGet, "/v1/audit/export", nil))
	killed.Kill()
	places := FilesUnder(dir)
	for _, wanted := range []string{"catalog.db-wal", "/temporal/", "/broker/", "/ring1-", "/ring2-"} {
		if !slices.ContainsFunc(slices.Collect(maps.Keys(places)), func(path string) bool { return strings.Contains(path, wanted) }) {
			t.Errorf("there is no %s to search", wanted)
		}
	}
	finished := DemoOnce(t, dir, "--input", input, "--log-level", "debug")
	if status := finished.Status(); status.Ring1 != int64(len(inputs)) || status.Ring2 < status.Ring1-1 {
		t.Errorf("%d files gave %+v", len(inputs), status)
	}
	killed.WantOutput(`"level":"debug"`)
	for path, content := range FilesUnder(dir) {
		places["after a clean stop, "+path] = content
	}
	for ref, content := range openRing2(t, dir) {
		for _, record := range Must(ring2doc.Records(ref.ID, content)) {
			content = append(content, record.Header...)
		}
		places["the plaintext of "+ref.String()] = content
	}
	places["the audit export"] = export
	places["the output"] = []byte(killed.Stdout.String() + killed.Stderr.String() + finished.Stdout.String() + finished.Stderr.String())

	for place, content := range places {
		for _, marker := range markers {
			if bytes.Contains(content, []byte(marker)) || strings.Contains(place, marker) {
				t.Errorf("%s holds %q", place, marker)
			}
		}
	}
}

// openRing2 reads Ring 2 as the cloud does.
func openRing2(t *testing.T, dir string) map[rings.Ref][]byte {
	made := Site(filepath.Join(dir, "site"))
	tenant := made.Access().Tenant
	keys, ring2 := Must(keyring.Open(made.Keyring("cloud"))), Must(store.OpenFolder(made.Path("cloud", "store")))
	contents := map[rings.Ref][]byte{}
	for id, err := range ring2.List(t.Context(), tenant, rings.Features) {
		ref := rings.Ref{Tenant: tenant, Ring: rings.Features, ID: Must(id, err)}
		contents[ref] = Must(ring2doc.Open(t.Context(), ring2, keys, ref))
	}
	return contents
}

func TestTheCloudCannotOpenARing1Object(t *testing.T) {
	t.Parallel()
	dir, input := t.TempDir(), t.TempDir()
	WriteImages(input, 1, 1)
	DemoOnce(t, dir, "--input", input).Status()
	kinds := map[string]int{}
	for _, content := range openRing2(t, dir) {
		_, kind := ring2doc.Heading(content)
		kinds[string(kind)]++
	}
	if kinds[string(ring2doc.KindRecord)] != 1 || kinds[string(ring2doc.KindImage)] != 1 {
		t.Fatalf("the cloud opens %v in Ring 2, want a record and a map among them", kinds)
	}

	made := Site(filepath.Join(dir, "site"))
	ring2, station := made.Path("cloud", "store"), made.Keyring("workstation")
	keys, path := Must(keyring.Open(made.Keyring("cloud"))), Objects(dir, rings.Local)[0]
	ref := rings.Ref{Tenant: made.Access().Tenant, Ring: rings.Local, ID: Must(rings.ParseID(filepath.Base(path)))}
	if _, err := ring2doc.Open(t.Context(), Must(store.OpenFolder(made.Path("workstation", "store"))), keys, ref); !errors.Is(err, keyring.ErrNoKey) {
		t.Errorf("given the workstation's store: %v", err)
	}

	ref.Ring = rings.Features
	Must(0, os.Link(path, filepath.Join(ring2, ref.String())))
	if _, err := ring2doc.Open(t.Context(), Must(store.OpenFolder(ring2)), keys, ref); !errors.Is(err, sealed.ErrDamaged) {
		t.Errorf("with the object filed under Ring 2: %v", err)
	}

	// The intake key is the other way to a capture's data key.
	var siteKeys struct{ Wrapped map[string][]byte }
	Must(0, json.Unmarshal(Must(os.ReadFile(made.Path("workstation", "site-keys.json"))), &siteKeys))
	unwrap := func(keys *keyring.Keyring, ring rings.Ring) error {
		_, err := keys.Unwrap(keyring.Root{Tenant: ref.Tenant, Ring: ring}, siteKeys.Wrapped["intake"], "site key intake")
		return err
	}
	if unwrap(Must(keyring.Open(station)), rings.Local) != nil || unwrap(keys, rings.Local) == nil || unwrap(keys, rings.Features) == nil {
		t.Error("the intake key must open for the workstation alone")
	}

	Ringfenced(t, []string{"RINGFENCE_CLOUD_KEYRING_FILE=" + station.File, "RINGFENCE_CLOUD_KEYRING_PASSPHRASE_FILE=" + station.PassphraseFile},
		"cloud", "--config", made.Settings("cloud")).WantExit(1).WantOutput("holds a Ring 1 root key")
}

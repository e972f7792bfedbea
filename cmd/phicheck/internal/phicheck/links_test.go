package phicheck_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/ringfence/ringfence/"

var (
	clients = []string{"go.temporal.io/sdk", "github.com/minio/minio-go", "database/sql", "modernc.org/sqlite"}
	servers = []string{"go.temporal.io/server", "github.com/nats-io/nats-server", module + "workstation/internal/embedded"}
)

// linked returns those of trees from which program links a package.
func linked(t *testing.T, program string, trees []string) []string {
	t.Helper()
	var complaint strings.Builder
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", module+"cmd/"+program)
	list.Stderr = &complaint
	output, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v\n%s", err, &complaint)
	}
	// The driver package only declares interfaces, which an id implements.
	packages := slices.DeleteFunc(strings.Fields(string(output)), func(path string) bool { return path == "database/sql/driver" })
	return slices.DeleteFunc(slices.Clone(trees), func(tree string) bool {
		return !slices.ContainsFunc(packages, func(path string) bool { return strings.HasPrefix(path+"/", tree+"/") })
	})
}

func TestTheEdgeLinksNoTemporalS3OrSQL(t *testing.T) {
	others := []string{"go.temporal.io", "github.com/aws", "github.com/jackc"}
	if found := linked(t, "ringfence-edge", slices.Concat(clients, servers, others)); len(found) > 0 {
		t.Errorf("ringfence-edge links %v", found)
	}
}

func TestTheCommandLineLinksNoServer(t *testing.T) {
	if found := linked(t, "ringfence", servers); len(found) > 0 {
		t.Errorf("ringfence links %v", found)
	}
}

// Otherwise a renamed library would let the tests above pass for nothing.
func TestTheDaemonLinksThemAll(t *testing.T) {
	want := slices.Concat(clients, servers)
	if found := linked(t, "ringfenced", want); !slices.Equal(found, want) {
		t.Errorf("ringfenced links %v, want %v", found, want)
	}
}

package manual

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// builtClone returns a folder that looks like a clone after "make build", and in which a test may write.
func builtClone(t *testing.T) string {
	clone, root := t.TempDir(), Must(filepath.Abs("../.."))
	for _, entry := range Must(os.ReadDir(root)) {
		if name := entry.Name(); name != "bin" && !strings.HasPrefix(name, ".") {
			Must(0, os.Symlink(filepath.Join(root, name), filepath.Join(clone, name)))
		}
	}
	Must(0, os.Symlink(Installed(t), filepath.Join(clone, "bin")))
	return clone
}

// The review, which a reader does in the browser, is here the request that the page sends.
func TestTheTutorialRunsAsWritten(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "jq")
	testenv.Program(t, "storescu")
	blocks := shellBlock.FindAllStringSubmatch(manual()["../../docs/guides/tutorial.md"], -1)
	if len(blocks) != 7 || blocks[0][1] != "make serve DIR=.demo\n" {
		t.Fatalf("the tutorial has other steps than this test: %q", blocks)
	}
	clone := builtClone(t)
	demo, site := ServeDemo(t, filepath.Join(clone, ".demo"))
	admin := site.As(t, wire.RoleAdmin)
	// typeNext runs the next block, with the variables that the earlier ones have set.
	typeNext := func(want ...string) {
		t.Helper()
		blocks = blocks[1:]
		script := `cd "$1"; touch variables; . ./variables` + "\n" + blocks[0][1] + "export -p > variables"
		Start(t, "sh", nil, "-aeu", "-c", script, "tutorial", clone).WantExit(0).WantOutput(want...)
	}
	typeNext("DEVICE")

	want := Must(apiclient.JSON[wire.Status](t.Context(), admin, http.MethodGet, "/v1/status"))
	if want.Held != 1 || want.Refused != 1 {
		t.Errorf("the demo starts with %+v", want)
	}
	typeNext()
	const slices = 12 * 12
	want.Ring1, want.Ring2, want.Held = want.Ring1+slices+1, want.Ring2+slices, want.Held+1
	AwaitStatus(demo, admin, want)

	newest := Must(admin.Do(t.Context(), http.MethodPost, "/v1/studies/search", wire.WorklistQuery{Modality: "XC"}))
	var photos wire.Worklist
	Must(0, json.Unmarshal(newest, &photos))
	study := Must(apiclient.JSON[wire.Study](t.Context(), admin, http.MethodGet, "/v1/studies/"+photos.Items[0].ID.String()))
	if study.Description != "Skin photograph" {
		t.Fatalf("the newest photograph is %q", study.Description)
	}
	Must(admin.Do(t.Context(), http.MethodPost, "/v1/captures/"+study.Series[0].Instances[0].ID.String()+"/review", map[string]bool{"release": true}))
	want.Ring2, want.Held = want.Ring2+1, want.Held-1
	AwaitStatus(demo, admin, want)
	typeNext("review_release")

	typeNext("awaits a second person")
	typeNext("from 12 people", "is published")
	typeNext("verified", "CT,count,,,", "CT,mean,fat_cm2", "CT,mean,muscle_cm2")
	Must(os.Stat(filepath.Join(clone, ".demo/download/report.html")))
	demo.Stop()
}

package demo

import (
	"bytes"
	"context"
	_ "embed" // for the release file
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
)

// The clinic's release, and that for an input which has neither of its measures.
var (
	//go:embed release.toml
	clinicFile string
	//go:embed quality.toml
	qualityFile string
)

// releaseFile returns the clinic's release, less any measure that too few of the input's patients have.
func (d *demo) releaseFile(ctx context.Context, admin *apiclient.Client) ([]byte, error) {
	answer, err := admin.Do(ctx, http.MethodGet, "/v1/tables/subjects?format=csv", nil)
	if err != nil {
		return nil, err
	}
	rows, err := csv.NewReader(bytes.NewReader(answer)).ReadAll()
	if err != nil {
		return nil, err
	}
	file := clinicFile
	for measure, column := range map[string]string{"vat_mass_g": "bmd_vat_mass_g", "retina_thickness_um": "opt_retina_thickness_um"} {
		at := slices.Index(rows[0], column)
		if having := slices.DeleteFunc(slices.Clone(rows[1:]), func(row []string) bool { return at < 0 || row[at] == "" }); len(having) < d.roles.cloud.Release.K {
			file = strings.Replace(file, fmt.Sprintf("  { name = %q, role = \"measure\" },\n", measure), "", 1)
		}
	}
	if !strings.Contains(file, `"measure"`) {
		file = qualityFile
	}
	return []byte(file), nil
}

var errCatalog = fault.New("catalog_failed", "the public catalog does not have the release", "read the log above")

// publish has the administrator order a release and the auditor approve it, unless its last one still stands.
func (d *demo) publish(ctx context.Context, admin *apiclient.Client, story *account, hasNews bool) error {
	latest, err := apiclient.JSON[[]wire.Release](ctx, admin, http.MethodGet, "/v1/releases")
	if err != nil {
		return err
	}
	file, err := d.releaseFile(ctx, admin)
	if err != nil {
		return err
	}
	own, err := plan.Parse(file)
	if err != nil {
		return err
	}
	isOwn := func(r wire.Release) bool { return r.Title == own.Title || r.Title == "" }
	if i := slices.IndexFunc(latest, isOwn); !hasNews && i >= 0 && latest[i].State == "published" {
		story.release = latest[i]
	} else if err := d.orderAndApprove(ctx, admin, file, story); err != nil {
		return err
	}
	if earlier := story.release.SameAs; !earlier.IsZero() {
		if story.release, err = apiclient.JSON[wire.Release](ctx, admin, http.MethodGet, "/v1/releases/"+earlier.String()); err != nil {
			return err
		}
	}
	if story.release.Key != "" {
		story.figures, err = download(ctx, d.roles.catalogURL()+"releases/"+story.release.ID.String()+"/"+bundle.CSV)
	}
	return err
}

func (d *demo) orderAndApprove(ctx context.Context, admin *apiclient.Client, file []byte, story *account) error {
	auditor, err := apiclient.New(d.roles.url(), d.site.CAFile(), d.access.Tokens[wire.RoleAuditor])
	if err != nil {
		return err
	}
	defer auditor.Close()
	answer, err := admin.Do(ctx, http.MethodPost, "/v1/releases", apiclient.Body{ContentType: "application/toml", Content: bytes.NewReader(file)})
	if err == nil {
		err = json.Unmarshal(answer, &story.release)
	}
	for path := "/v1/releases/" + story.release.ID.String(); err == nil && story.release.State == "pending"; {
		if story.release.Stage == wire.StageAwaiting {
			if err := approve(ctx, auditor, path, story); err != nil {
				return err
			}
		}
		task.Sleep(ctx, pollEvery)
		story.release, err = apiclient.JSON[wire.Release](ctx, admin, http.MethodGet, path)
	}
	return err
}

func approve(ctx context.Context, auditor *apiclient.Client, path string, story *account) error {
	preview, err := apiclient.JSON[wire.Preview](ctx, auditor, http.MethodGet, path+"/preview")
	if err == nil {
		story.smallGroups = preview.SmallGroups
		_, err = auditor.Do(ctx, http.MethodPost, path+"/approve", wire.Approval{Digest: preview.Digest})
	}
	if refusal, ok := errors.AsType[*apiclient.Refusal](err); ok && refusal.Status == http.StatusConflict {
		return nil // it is being built again
	}
	return err
}

// download reads a CSV file from the public catalog, as a researcher would.
func download(ctx context.Context, url string) ([][]string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, errCatalog.Because(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, errCatalog.With("HTTP status", int64(response.StatusCode))
	}
	return csv.NewReader(response.Body).ReadAll()
}

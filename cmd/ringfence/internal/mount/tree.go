package mount

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	// listLife is how long a folder's names are reused. Whether a file may be read does not depend on it.
	listLife    = 2 * time.Second
	longestName = 180
)

// A tree is the file system: patients, their studies, series and files.
type tree struct {
	client *apiclient.Client
	cache  *cache
	owner  uint32
	root   *folder
}

func newTree(client *apiclient.Client) *tree {
	t := &tree{client: client, cache: newCache(client), owner: uint32(os.Getuid())}
	t.root = &folder{tree: t, list: t.patients}
	return t
}

func call[T any](ctx context.Context, t *tree, method, path string, request any) (answer T, err error) {
	body, err := t.client.Do(ctx, method, path, request)
	if err == nil {
		err = json.Unmarshal(body, &answer)
	}
	return answer, err
}

// An entry is a *folder or a file.
type entry any

// A folder lists itself when it is looked into.
type folder struct {
	*tree
	list    func(context.Context) (map[string]entry, error)
	changed time.Time

	mu       sync.Mutex
	children map[string]entry
	until    time.Time
}

func (f *folder) entries(ctx context.Context) (map[string]entry, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Now().Before(f.until) {
		return f.children, nil
	}
	started := time.Now()
	fresh, err := f.list(ctx)
	if err != nil {
		f.children = nil
		return nil, err
	}
	// A folder stays the same node, or a shell that stands in it would lose its place.
	for name, known := range f.children {
		if _, isFolder := fresh[name].(*folder); isFolder {
			fresh[name] = known
		}
	}
	f.children, f.until = fresh, time.Now().Add(max(listLife, 20*time.Since(started)))
	return fresh, nil
}

// name makes one file name of a header's words, with the start of an id to tell it from its like.
func name(id rings.ID, words ...string) string {
	text := strings.Join(strings.Fields(strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) || strings.ContainsRune(`/\:*?"<>|^`, r) {
			return ' '
		}
		return r
	}, strings.Join(words, " "))), " ")
	text = strings.TrimLeft(strings.ToValidUTF8(text[:min(len(text), longestName)], ""), ".- ")
	return strings.TrimSpace(text + " " + id.String()[:12])
}

func (t *tree) eachStudy(ctx context.Context, patient rings.ID, visit func(wire.WorklistItem)) error {
	for query, more := (wire.WorklistQuery{Patient: patient, Limit: 1000}), true; more; {
		page, err := call[wire.Worklist](ctx, t, http.MethodPost, "/v1/studies/search", query)
		if err != nil {
			return err
		}
		for _, item := range page.Items {
			visit(item)
		}
		query.Cursor, more = page.NextCursor, page.NextCursor != ""
	}
	return nil
}

func (t *tree) patients(ctx context.Context) (map[string]entry, error) {
	nodes := map[string]entry{}
	return nodes, t.eachStudy(ctx, rings.ID{}, func(item wire.WorklistItem) {
		patient := item.Patient
		nodes[name(patient.ID, cmp.Or(patient.Identity.Name, "No name"), patient.Identity.ID)] = &folder{
			tree: t, changed: item.Arrived, list: func(ctx context.Context) (map[string]entry, error) { return t.studies(ctx, patient.ID) },
		}
	})
}

func (t *tree) studies(ctx context.Context, patient rings.ID) (map[string]entry, error) {
	nodes := map[string]entry{}
	return nodes, t.eachStudy(ctx, patient, func(item wire.WorklistItem) {
		nodes[name(item.ID, item.Date, item.Modalities[0], item.Description)] = &folder{
			tree: t, changed: item.Arrived, list: func(ctx context.Context) (map[string]entry, error) { return t.series(ctx, item.ID) },
		}
	})
}

func (t *tree) study(ctx context.Context, id rings.ID) (wire.Study, error) {
	return call[wire.Study](ctx, t, http.MethodGet, "/v1/studies/"+id.String(), nil)
}

func (t *tree) series(ctx context.Context, id rings.ID) (map[string]entry, error) {
	study, err := t.study(ctx, id)
	nodes := map[string]entry{}
	for _, listed := range study.Series {
		seriesID, order := listed.ID, new(series)
		nodes[name(seriesID, fmt.Sprintf("%03d", listed.Number), listed.Modality, listed.Description)] = &folder{
			tree: t, changed: study.Arrived, list: func(ctx context.Context) (map[string]entry, error) { return t.files(ctx, id, seriesID, order) },
		}
	}
	return nodes, err
}

func (t *tree) files(ctx context.Context, id, seriesID rings.ID, order *series) (map[string]entry, error) {
	study, err := t.study(ctx, id)
	nodes := map[string]entry{}
	for _, listed := range study.Series {
		for _, instance := range listed.Instances {
			if listed.ID == seriesID {
				nodes[fmt.Sprintf("%05d-%s.%s", max(0, instance.Number), instance.ID.String()[:12], instance.Filetype)] = file{t, order, instance.ID, id, instance.Size, instance.Taken.Unix()}
			}
		}
	}
	following, names := map[rings.ID]file{}, slices.Sorted(maps.Keys(nodes))
	for i := 1; i < len(names); i++ {
		following[nodes[names[i-1]].(file).id] = nodes[names[i]].(file)
	}
	order.following.Store(&following)
	return nodes, err
}

package mount

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode"

	"github.com/anacrolix/fuse"
	fusefs "github.com/anacrolix/fuse/fs"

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

// Root implements [fusefs.FS].
func (t *tree) Root() (fusefs.Node, error) { return t.root, nil }

// errno keeps every text from the library, which would log it.
func errno(err error) error {
	refusal, refused := errors.AsType[*apiclient.Refusal](err)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled):
		return syscall.EINTR
	case refused && (refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusForbidden):
		return syscall.EACCES
	case refused && (refusal.Status == http.StatusNotFound || refusal.Status == http.StatusGone):
		return syscall.ENOENT
	}
	return syscall.EIO
}

func call[T any](ctx context.Context, t *tree, method, path string, request any) (answer T, err error) {
	body, err := t.client.Do(ctx, method, path, request)
	if err == nil {
		err = json.Unmarshal(body, &answer)
	}
	return answer, err
}

// A folder lists itself when it is looked into.
type folder struct {
	*tree
	list    func(context.Context) (map[string]fusefs.Node, error)
	changed time.Time

	mu       sync.Mutex
	children map[string]fusefs.Node
	until    time.Time
}

// Attr implements [fusefs.Node].
func (f *folder) Attr(_ context.Context, attr *fuse.Attr) error {
	*attr = fuse.Attr{Mode: os.ModeDir | 0o500, Nlink: 1, Uid: f.owner, Gid: uint32(os.Getgid()), Mtime: f.changed, Ctime: f.changed, Valid: listLife}
	return nil
}

func (f *folder) entries(ctx context.Context) (map[string]fusefs.Node, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Now().Before(f.until) {
		return f.children, nil
	}
	started := time.Now()
	fresh, err := f.list(ctx)
	if err != nil {
		f.children = nil
		return nil, errno(err)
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

// Lookup implements [fusefs.NodeRequestLookuper].
func (f *folder) Lookup(ctx context.Context, request *fuse.LookupRequest, response *fuse.LookupResponse) (fusefs.Node, error) {
	if request.Uid != f.owner {
		return nil, syscall.EACCES
	}
	children, err := f.entries(ctx)
	if response.EntryValid = listLife; err != nil || children[request.Name] == nil {
		return nil, cmp.Or[error](err, syscall.ENOENT)
	}
	return children[request.Name], nil
}

// ReadDirAll implements [fusefs.HandleReadDirAller]. It always asks, so that names too go with a revocation.
func (f *folder) ReadDirAll(ctx context.Context) ([]fuse.Dirent, error) {
	if session, err := call[wire.Session](ctx, f.tree, http.MethodGet, "/v1/session", nil); err != nil || session.Locked {
		return nil, cmp.Or[error](errno(err), syscall.EACCES)
	}
	children, err := f.entries(ctx)
	var entries []fuse.Dirent
	for _, name := range slices.Sorted(maps.Keys(children)) {
		if entries = append(entries, fuse.Dirent{Name: name, Type: fuse.DT_File}); reflect.TypeOf(children[name]) == reflect.TypeOf(f) {
			entries[len(entries)-1].Type = fuse.DT_Dir
		}
	}
	return entries, err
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

func (t *tree) patients(ctx context.Context) (map[string]fusefs.Node, error) {
	nodes := map[string]fusefs.Node{}
	return nodes, t.eachStudy(ctx, rings.ID{}, func(item wire.WorklistItem) {
		patient := item.Patient
		nodes[name(patient.ID, cmp.Or(patient.Identity.Name, "No name"), patient.Identity.ID)] = &folder{
			tree: t, changed: item.Arrived, list: func(ctx context.Context) (map[string]fusefs.Node, error) { return t.studies(ctx, patient.ID) },
		}
	})
}

func (t *tree) studies(ctx context.Context, patient rings.ID) (map[string]fusefs.Node, error) {
	nodes := map[string]fusefs.Node{}
	return nodes, t.eachStudy(ctx, patient, func(item wire.WorklistItem) {
		nodes[name(item.ID, item.Date, item.Modalities[0], item.Description)] = &folder{
			tree: t, changed: item.Arrived, list: func(ctx context.Context) (map[string]fusefs.Node, error) { return t.series(ctx, item.ID) },
		}
	})
}

func (t *tree) study(ctx context.Context, id rings.ID) (wire.Study, error) {
	return call[wire.Study](ctx, t, http.MethodGet, "/v1/studies/"+id.String(), nil)
}

func (t *tree) series(ctx context.Context, id rings.ID) (map[string]fusefs.Node, error) {
	study, err := t.study(ctx, id)
	nodes := map[string]fusefs.Node{}
	for _, listed := range study.Series {
		seriesID, order := listed.ID, new(series)
		nodes[name(seriesID, fmt.Sprintf("%03d", listed.Number), listed.Modality, listed.Description)] = &folder{
			tree: t, changed: study.Arrived, list: func(ctx context.Context) (map[string]fusefs.Node, error) { return t.files(ctx, id, seriesID, order) },
		}
	}
	return nodes, err
}

func (t *tree) files(ctx context.Context, id, seriesID rings.ID, order *series) (map[string]fusefs.Node, error) {
	study, err := t.study(ctx, id)
	nodes := map[string]fusefs.Node{}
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

// Package ohif serves an operator's copy of the OHIF viewer to those who have signed in.
//
// OHIF runs in a frame of a page of ours. That page has the watermark and the lock, and an address
// that names no study, where OHIF's own holds the study's UID.
package ohif

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"io/fs"
	"net/http"
	"os"
	"path"
	"regexp"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	framePath = "/ohif/"
	appPath   = framePath + "app/"
)

var (
	//go:embed frame.html
	framePage []byte
	// settings take the place of the copy's own, which name a server outside.
	//go:embed app-config.js
	settings []byte
)

var errCopy = fault.New("bad_setting", "dicomweb.ohif_dir is not a built copy of OHIF 3 for the address / or "+appPath,
	"name the folder dist of the npm package @ohif/app")

// A Copy is a folder that OHIF was built into.
type Copy struct {
	root  *os.Root
	index []byte
	// scriptHashes admit the scripts within index.
	scriptHashes string
	// isForRoot says that it was built for the address /, as the npm package is.
	isForRoot bool
}

var (
	publicURL    = regexp.MustCompile(`PUBLIC_URL\s*=\s*["']([^"']*)["']`)
	rootAddress  = regexp.MustCompile(`((?:src|href|content|PUBLIC_URL)\s*=\s*["'])/`)
	inlineScript = regexp.MustCompile(`(?s)<script>(.*?)</script>`)
	linkElement  = regexp.MustCompile(`<link[^>]*>`)
	plainHost    = regexp.MustCompile(`^[\w.-]+(:\d+)?$`)
)

// Open checks a copy. No file outside dir is served, whatever links there are in it.
func Open(dir string) (*Copy, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, errCopy.Because(err)
	}
	index, err := root.ReadFile("index.html")
	builtFor := publicURL.FindSubmatch(index)
	if builtFor == nil || string(builtFor[1]) != "/" && string(builtFor[1]) != appPath {
		_ = root.Close()
		return nil, errCopy.Because(err)
	}
	c := &Copy{root: root, isForRoot: string(builtFor[1]) == "/"}
	if c.isForRoot {
		index = rootAddress.ReplaceAll(index, []byte("${1}"+appPath))
	}
	// A frame has no use for icons or a manifest, and some builds fetch fonts from outside.
	c.index = linkElement.ReplaceAllFunc(index, func(link []byte) []byte {
		if bytes.Contains(link, []byte("stylesheet")) && bytes.Contains(link, []byte(appPath)) {
			return link
		}
		return nil
	})
	for _, script := range inlineScript.FindAllSubmatch(c.index, -1) {
		hash := sha256.Sum256(script[1])
		c.scriptHashes += " 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
	}
	return c, nil
}

// Close closes the folder.
func (c *Copy) Close() error { return c.root.Close() }

// Add adds the routes. A caller who is not admitted is sent to sign in.
func (c *Copy) Add(routes *http.ServeMux, isAdmitted func(*http.Request) bool) {
	add := func(pattern string, serve http.HandlerFunc) {
		routes.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) {
			if !isAdmitted(r) {
				http.Redirect(w, r, "/", http.StatusSeeOther)
				return
			}
			// The two together differ from our pages' policy, so OHIF cannot reach into a window of theirs.
			w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
			w.Header().Set("Cross-Origin-Embedder-Policy", "require-corp")
			w.Header().Set("Permissions-Policy", "camera=(), microphone=(), geolocation=(), display-capture=()")
			serve(w, r)
		})
	}
	add(framePath+"{$}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src "+within(r, "/page/")+"; style-src 'self'; img-src 'self' data:; "+
			"connect-src "+within(r, "/v1/session")+"; frame-src "+within(r, appPath)+"; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "+
			"require-trusted-types-for 'script'; trusted-types 'none'")
		http.ServeContent(w, r, "frame.html", time.Time{}, bytes.NewReader(framePage))
	})
	add(appPath+"{name...}", c.serveApp)
}

// within is a source of a content policy: one of our own paths. A policy cannot name an IPv6 address.
func within(r *http.Request, path string) string {
	if !plainHost.MatchString(r.Host) {
		return "'self'"
	}
	return "https://" + r.Host + path
}

func (c *Copy) serveApp(w http.ResponseWriter, r *http.Request) {
	name, own, images := r.PathValue("name"), within(r, appPath), within(r, "/v1/dicomweb/")
	// Its decoders need eval and WebAssembly. It can reach its own files and DICOMweb, and no other route or site.
	w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src "+own+" 'unsafe-eval'"+c.scriptHashes+"; worker-src "+own+" blob:; "+
		"style-src "+own+" 'unsafe-inline'; font-src "+own+" data:; img-src "+own+" "+images+" data: blob:; media-src blob:; "+
		"connect-src "+own+" "+images+" data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'")
	switch {
	case r.Header.Get("Sec-Fetch-Dest") == "document":
		// Outside its frame it would have no watermark, and would outlast the session.
		http.Redirect(w, r, framePath, http.StatusSeeOther)
	case r.Header.Get("Service-Worker") != "":
		http.NotFound(w, r) // it could keep images on the disk
	case name == "app-config.js":
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(settings))
	case path.Ext(name) == "" || name == "index.html":
		http.ServeContent(w, r, "index.html", time.Time{}, bytes.NewReader(c.index))
	default:
		c.serveFile(w, r, name)
	}
}

// moves are how a build for the address / names its other files, by the ending of the file that does.
var moves = map[string][]string{".js": {`.p = "/`, `.p="/`}, ".css": {`url(/`}}

func (c *Copy) serveFile(w http.ResponseWriter, r *http.Request, name string) {
	content, err := fs.ReadFile(c.root.FS(), name)
	if err != nil || strings.Contains("/"+name, "/.") {
		http.NotFound(w, r)
		return
	}
	for _, start := range moves[path.Ext(name)] {
		if c.isForRoot {
			content = bytes.ReplaceAll(content, []byte(start), []byte(start+appPath[1:]))
		}
	}
	// The program itself may be kept, since it is large and holds no data.
	hash := sha256.Sum256(content)
	w.Header().Set("ETag", `"`+base64.RawURLEncoding.EncodeToString(hash[:])+`"`)
	w.Header().Set("Cache-Control", "private, no-cache")
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

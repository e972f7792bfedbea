// Package bundle is a release as files: a Frictionless data package whose
// descriptor holds the hash of every other file, and a signature of the descriptor.
package bundle

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Version is that of the descriptor's own part.
const Version = 1

// MaxDescriptorBytes bounds what is read as a descriptor or a signature.
const MaxDescriptorBytes = 16 << 20

// The files of a release.
const (
	CSV        = "data.csv"
	Parquet    = "data.parquet"
	Report     = "report.html"
	Signature  = "datapackage.json.sig"
	Descriptor = "datapackage.json"
)

// Names lists them in the order of writing. A release exists once its descriptor does.
var Names = []string{CSV, Parquet, Report, Signature, Descriptor}

// MediaTypes gives each file's.
var MediaTypes = map[string]string{
	CSV: "text/csv", Parquet: "application/vnd.apache.parquet", Report: "text/html", Signature: "text/plain", Descriptor: "application/json",
}

var (
	// ErrAltered reports files that are not those which were signed.
	ErrAltered = fault.New("release_altered", "a file of the release is not the one that was signed",
		"do not use it; fetch it again, and tell the publisher if this stays")
	errSignature = fault.New("bad_signature", "the release is not signed by that key",
		"do not use it; check that the key is the one that the publisher gave you")
	errDescriptor = fault.New("bad_descriptor", "datapackage.json is not that of a Ringfence release, or is from a later Ringfence",
		"check the address or the folder, or upgrade")
	errKey = fault.New("bad_release_key", "that is not a release key", "give the whole line; a public one starts with ringfence-release+")
)

// Files maps a name to its content.
type Files map[string][]byte

// A Package is datapackage.json.
type Package struct {
	Schema      string     `json:"$schema"`
	Name        string     `json:"name"`
	ID          rings.ID   `json:"id"`
	Title       string     `json:"title"`
	Description string     `json:"description,omitempty"`
	Created     string     `json:"created"`
	Licenses    []Licence  `json:"licenses"`
	Sources     []Source   `json:"sources,omitempty"`
	Resources   []Resource `json:"resources"`
	Ringfence   Extension  `json:"ringfence"`
}

// A Licence is named as SPDX does.
type Licence struct {
	Name string `json:"name"`
}

// A Source is whom the data is credited to.
type Source struct {
	Title string `json:"title"`
}

// A Resource is one file.
type Resource struct {
	Name      string `json:"name"`
	Type      string `json:"type,omitempty"`
	Path      string `json:"path"`
	Format    string `json:"format"`
	MediaType string `json:"mediatype"`
	Bytes     int64  `json:"bytes"`
	Hash      string `json:"hash"`
	// Object is its key in the Ring 3 bucket.
	Object rings.ID `json:"object"`
	Schema *Schema  `json:"schema,omitempty"`
}

// A Schema is a Frictionless table schema.
type Schema struct {
	Fields []Field `json:"fields"`
}

// A Field is one column.
type Field struct {
	Name        string `json:"name"`
	Type        string `json:"type"`
	Description string `json:"description,omitempty"`
}

// An Extension is what Ringfence adds to the standard.
type Extension struct {
	Version int    `json:"version"`
	Kind    string `json:"kind"`
	K       int    `json:"k"`
	Rows    int    `json:"rows"`
	// Noise is keyed or laplace for an aggregate that has any. Epsilon goes with the second.
	Noise   string  `json:"noise,omitempty"`
	Epsilon float64 `json:"epsilon,omitempty"`
	// Edition counts a cohort's from 1. With OnlyNew, its rows are to be added to those of the earlier ones.
	Edition int  `json:"edition,omitempty"`
	OnlyNew bool `json:"only_new,omitempty"`
	// ExpertDetermination says who allowed dates that are finer than years.
	ExpertDetermination string `json:"expert_determination,omitempty"`
	// SignatureObject is the signature's key in the Ring 3 bucket. The descriptor's own is the release's id.
	SignatureObject rings.ID `json:"signature_object"`
	Charts          []Chart  `json:"charts"`
}

// A Chart is a row of bars.
type Chart struct {
	Title string `json:"title"`
	Bars  []Bar  `json:"bars"`
}

// A Bar is one value of a chart.
type Bar struct {
	Label string  `json:"label"`
	Value float64 `json:"value"`
	Text  string  `json:"text"`
}

// Hash returns a file's hash as a descriptor writes it.
func Hash(content []byte) string {
	sum := sha256.Sum256(content)
	return "sha256:" + hex.EncodeToString(sum[:])
}

// Describe adds to files the descriptor p, with a resource for each of the others.
func (files Files) Describe(p Package, columns Schema) error {
	p.Schema, p.Name = "https://datapackage.org/profiles/2.0/datapackage.json", "release-"+p.ID.String()
	p.Ringfence.Version, p.Ringfence.SignatureObject = Version, rings.NewID()
	for _, name := range []string{CSV, Parquet, Report} {
		_, format, _ := strings.Cut(name, ".")
		resource := Resource{
			Name: strings.ReplaceAll(name, ".", "-"), Path: name, Format: format, MediaType: MediaTypes[name],
			Bytes: int64(len(files[name])), Hash: Hash(files[name]), Object: rings.NewID(),
		}
		if name != Report {
			resource.Type, resource.Schema = "table", &columns
		}
		p.Resources = append(p.Resources, resource)
	}
	text, err := json.MarshalIndent(p, "", "  ")
	files[Descriptor] = append(text, '\n')
	return err
}

// Parse reads a descriptor. Its resources have the usual names, so none leads out of a folder.
func Parse(descriptor []byte) (Package, error) {
	var p Package
	if json.Unmarshal(descriptor, &p) != nil || p.Ringfence.Version != Version || p.ID.IsZero() ||
		!slices.EqualFunc(p.Resources, []string{CSV, Parquet, Report}, func(r Resource, name string) bool { return r.Path == name && r.Bytes >= 0 }) {
		return Package{}, errDescriptor
	}
	return p, nil
}

// Object returns a file's key in the Ring 3 bucket, which is zero if there is no such file.
func (p Package) Object(name string) rings.ID {
	objects := map[string]rings.ID{Descriptor: p.ID, Signature: p.Ringfence.SignatureObject}
	for _, resource := range p.Resources {
		objects[resource.Path] = resource.Object
	}
	return objects[name]
}

// Match returns [ErrAltered] unless files are those that p describes.
func (p Package) Match(files Files) error {
	for _, resource := range p.Resources {
		if Hash(files[resource.Path]) != resource.Hash {
			return ErrAltered.About(resource.Path)
		}
	}
	return nil
}

// A Key signs releases, with Ed25519.
type Key struct {
	Version int    `json:"version"`
	Secret  string `json:"secret"`
	Public  string `json:"public"`
}

// NewKey returns a fresh key.
func NewKey() (Key, error) {
	secret, public, err := note.GenerateKey(rand.Reader, "ringfence-release")
	return Key{Version, secret, public}, err
}

func statement(descriptor []byte) string { return "ringfence release v1\n" + Hash(descriptor) + "\n" }

// Sign adds the signature to files.
func (k Key) Sign(files Files) error {
	signer, err := note.NewSigner(k.Secret)
	if err != nil || k.Version != Version {
		return errKey
	}
	files[Signature], err = note.Sign(&note.Note{Text: statement(files[Descriptor])}, signer)
	return err
}

// Open returns the descriptor of files if publicKey signed it. It does not look at the resources: see [Package.Match].
func Open(files Files, publicKey string) (Package, error) {
	verifier, err := note.NewVerifier(strings.TrimSpace(publicKey))
	if err != nil {
		return Package{}, errKey
	}
	signed, err := note.Open(files[Signature], note.VerifierList(verifier))
	if err != nil {
		return Package{}, errSignature
	}
	if signed.Text != statement(files[Descriptor]) {
		return Package{}, ErrAltered.About(Descriptor)
	}
	return Parse(files[Descriptor])
}

// Package demo runs every role in one process on free loopback ports. The roles
// run as they do in production, and the demo watches them through the API alone.
package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/cmd/ringfenced/internal/sitefolder"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

var (
	errInput = fault.New("input_folder", "--input is not a folder that can be read",
		"give the folder that holds the files")
	errOverlap = fault.New("folders_overlap", "one of --dir and --input lies inside the other",
		"choose a --dir elsewhere: the input is only read, and must not hold Ringfence's own files")
	errInterrupted = fault.New("interrupted", "stopped before the work was done; nothing is lost",
		"run it again with --dir set to the same folder")
	errIncomplete = fault.New("not_captured", "some files did not reach Ring 1",
		"read the summary above, fix the cause, and run it again with --dir set to the same folder")
)

// Options are the demo's flags.
type Options struct {
	// Dir is the data folder. If empty, a new temporary one is made and kept.
	Dir string
	// Input is the folder to capture. If empty, a synthetic clinic is made.
	Input phi.Text
	// Once ends the run when nothing is pending.
	Once bool

	Out io.Writer
	// Animate redraws the progress bar, as a terminal allows.
	Animate bool
	Log     *safelog.Logger
}

type demo struct {
	Options
	synthetic bool
	site      sitefolder.Site
	access    sitefolder.Access
	roles     roles
}

// Run carries the input through the rings and writes an account of it. Unless
// Once is set, it then serves until ctx ends.
func Run(ctx context.Context, options Options) (err error) {
	d := &demo{Options: options, synthetic: options.Input.IsEmpty()}
	if d.synthetic {
		// Outside the data folder, which holds nothing in the clear.
		scanner, err := os.MkdirTemp("", "ringfence-synthetic-")
		if err != nil {
			return fault.Wrap(err, "make a folder for the synthetic clinic")
		}
		defer os.RemoveAll(scanner) //nolint:errcheck // Nothing in it is real.
		if err := writeClinic(scanner); err != nil {
			return fault.Wrap(err, "write the synthetic clinic")
		}
		d.Input = phi.New(scanner)
	}
	lock, err := d.claimFolder()
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := d.openSite(); err != nil {
		return err
	}

	var status wire.Status
	err = d.roles.run(ctx, func(running context.Context) (err error) {
		if status, err = d.perform(running); err == nil && !d.Once {
			<-running.Done()
		}
		return err
	})
	switch {
	case errors.Is(err, context.Canceled) && d.Once:
		return errInterrupted.About(d.Dir)
	case errors.Is(err, context.Canceled):
		return nil
	case d.Once && (err == nil || errors.Is(err, errIncomplete)):
		// After the roles have stopped, so that no log line can follow it on a terminal.
		return cmp.Or(json.NewEncoder(d.Out).Encode(status), err)
	}
	return err
}

func (d *demo) claimFolder() (io.Closer, error) {
	if info, err := os.Stat(d.Input.Reveal()); err != nil || !info.IsDir() {
		return nil, errInput.Because(err)
	}
	parent := cmp.Or(d.Dir, os.TempDir())
	if durable.Inside(parent, d.Input.Reveal()) || d.Dir != "" && durable.Inside(d.Input.Reveal(), filepath.Join(d.Dir, siteFolder)) {
		return nil, errOverlap
	}
	var err error
	if d.Dir == "" {
		d.Dir, err = os.MkdirTemp("", "ringfence-demo-")
	}
	if err == nil {
		d.Dir, err = filepath.Abs(d.Dir)
	}
	if err != nil {
		return nil, fault.Wrap(err, "make the data folder")
	}
	return durable.Lock(d.Dir)
}

const (
	siteFolder  = "site"
	contactFile = "demo.json"
)

func (d *demo) openSite() error {
	// One left from an earlier run names ports that no longer answer.
	if err := os.Remove(filepath.Join(d.Dir, contactFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fault.Wrap(err, "remove the old demo.json")
	}
	d.site = sitefolder.Site(filepath.Join(d.Dir, siteFolder))
	err := sitefolder.Create(string(d.site), "")
	if err != nil && !errors.Is(err, sitefolder.ErrExists) {
		return err
	}
	if d.access, err = d.site.Access(); err != nil {
		return err
	}
	return d.roles.configure(d.site, d.Options)
}

// perform is the demo proper. The roles run while it does.
func (d *demo) perform(ctx context.Context) (wire.Status, error) {
	admin, err := apiclient.New(d.roles.url(), d.site.CAFile(), d.access.Tokens[wire.RoleAdmin])
	if err != nil {
		return wire.Status{}, err
	}
	defer admin.Close()
	story, err := d.follow(ctx, admin)
	if err != nil {
		return wire.Status{}, err
	}
	story.tell(d.Out)
	if !d.Once {
		return story.status, d.invite(ctx, admin, story.release.Key)
	}
	fmt.Fprint(d.Out, "For the workstation's pages and the edge's capture desk, run 'make serve', or this without --once. It prints a link to each.\n\n")
	if story.edge.Unreadable+story.edge.SetAside > 0 {
		return story.status, errIncomplete
	}
	return story.status, nil
}

// invite says how to reach the running demo, on the terminal and in demo.json.
func (d *demo) invite(ctx context.Context, admin *apiclient.Client, releaseKey string) error {
	link, err := apiclient.JSON[wire.SignInLink](ctx, admin, http.MethodPost, "/v1/sign-in-links")
	if err != nil {
		return err
	}
	desk, err := apiclient.JSON[wire.DeskCode](ctx, admin, http.MethodPost, "/v1/session/desk-codes")
	if err != nil {
		return err
	}
	dicomAddress, err := netip.ParseAddrPort(d.roles.dicomAddress)
	if err != nil {
		return err
	}
	contact, err := json.MarshalIndent(struct {
		URL        string                `json:"url"`
		CAFile     string                `json:"ca_file"`
		DICOMPort  uint16                `json:"dicom_port"`
		AuditKey   string                `json:"audit_key"`
		Tokens     map[rings.Code]string `json:"tokens"`
		CatalogURL string                `json:"catalog_url"`
		DeskURL    string                `json:"desk_url"`
		ReleaseKey string                `json:"release_key,omitempty"`
	}{d.roles.url(), d.site.CAFile(), dicomAddress.Port(), d.roles.ready.AuditKey, d.access.Tokens, d.roles.catalogURL(), d.roles.deskURL, releaseKey}, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(d.Dir, contactFile)
	fmt.Fprintf(d.Out, "Running until you press Ctrl-C\n"+
		"  Sign in      %s%s\n"+
		"               The link works once. A browser will warn of the demo's own certificate.\n"+
		"  Capture desk %s/#%s\n"+
		"               For a new link, put after the # a desk code from your account on the workstation.\n"+
		"  Releases     %s\n"+
		"  Send images  storescu %s %d FILE\n"+
		"  API tokens   %s\n", d.roles.url(), link.Path, d.roles.deskURL, desk.Code, d.roles.catalogURL(), dicomAddress.Addr(), dicomAddress.Port(), path)
	return fault.Wrap(durable.WriteFile(path, append(contact, '\n')), "write demo.json")
}

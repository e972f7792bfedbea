package cloud

import (
	"context"
	"encoding/csv"
	"errors"
	"io"
	"net"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// Together these keep the answer within what a workflow may return.
const reportShown, sampleShown = 1 << 20, 128 << 10

// show returns what anyone may see of a release in Ring 3, whose draft may be long gone. Without one, it gives only the catalog's address.
func (j job) show(ctx context.Context) (wire.Published, error) {
	shown := wire.Published{CatalogURL: j.catalogURL}
	if j.Release.ID.IsZero() {
		return shown, nil
	}
	err := j.readPublished(ctx, &shown.Draft)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, bundle.ErrAltered) {
		return wire.Published{CatalogURL: j.catalogURL}, nil // to try again would not help
	}
	return shown, err
}

func (j job) readPublished(ctx context.Context, into *wire.Draft) error {
	start := func(id rings.ID, most int64, read func(io.Reader) error) error {
		object, err := j.ring3.Store.Open(ctx, rings.Ref{Tenant: j.self.Tenant, Ring: rings.Public, ID: id})
		if err != nil {
			return err
		}
		defer object.Close()
		return read(io.NewSectionReader(object, 0, min(most, object.Size())))
	}
	var descriptor []byte
	if err := start(j.Release.ID, bundle.MaxDescriptorBytes, func(r io.Reader) (err error) {
		descriptor, err = io.ReadAll(r)
		return err
	}); err != nil {
		return err
	}
	p, err := bundle.Parse(descriptor)
	if err != nil {
		return bundle.ErrAltered.Because(err)
	}
	into.Preview = wire.Preview{Digest: bundle.Hash(descriptor), Title: p.Title, K: p.Ringfence.K, Rows: p.Ringfence.Rows}
	if err := start(p.Object(bundle.Report), reportShown, func(r io.Reader) (err error) {
		into.Report, err = io.ReadAll(r)
		return err
	}); err != nil {
		return err
	}
	return start(p.Object(bundle.CSV), sampleShown, func(r io.Reader) (err error) {
		rows := csv.NewReader(r)
		into.Preview.Header, err = rows.Read()
		for len(into.Preview.Sample) < rowsPreviewed && err == nil {
			var row []string
			if row, err = rows.Read(); err == nil && rows.InputOffset() < sampleShown {
				into.Preview.Sample = append(into.Preview.Sample, row)
			}
		}
		if _, isCutShort := errors.AsType[*csv.ParseError](err); isCutShort || errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
}

// catalogURL is where a browser finds the catalog, or empty if the address that it listens on does not say.
func catalogURL(cfg Config, listening net.Addr) string {
	if address, ok := listening.(*net.TCPAddr); cfg.Portal.URL != "" || !ok || address.IP.IsUnspecified() {
		return cfg.Portal.URL
	}
	if cfg.Portal.CertFile != "" {
		return "https://" + listening.String() + "/"
	}
	return "http://" + listening.String() + "/"
}

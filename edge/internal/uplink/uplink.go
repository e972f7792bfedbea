// Package uplink sends spooled captures to the workstation over mutual TLS, and
// deletes each only once its receipt is in hand.
package uplink

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	parallel = 4
	// failuresPerPass ends a pass when the fault is plainly the link's. Below it,
	// a capture that keeps failing holds up no other.
	failuresPerPass = 32
	firstPause      = 250 * time.Millisecond
	longestPause    = 30 * time.Second
	dialTimeout     = 10 * time.Second
	receiptTimeout  = 10 * time.Minute // the workstation reads the whole capture back first
	maxAnswerBytes  = 4 << 10
)

var (
	errURL = fault.New("workstation_url", "the workstation's address is not an https URL",
		"set workstation.url to something like https://workstation.example:8444")
	errUnreachable = fault.New("workstation_unreachable", "cannot reach the workstation",
		"check the network, workstation.url and both certificates; captures wait in the spool")
	errNoReceipt = fault.New("no_receipt", "the workstation gave no receipt",
		"read the workstation's log; the capture waits in the spool")
	errRejected = fault.New("capture_rejected", "the workstation cannot open the capture",
		"read the workstation's log, then move the entry from set-aside back into the spool, or send it again from its device")
)

// An Uplink empties one spool.
type Uplink struct {
	spool  *spool.Spool
	base   *url.URL
	client *http.Client
	log    *safelog.Logger

	delivered, duplicates atomic.Int64
}

// New returns an uplink to the workstation at address.
func New(from *spool.Spool, address string, config *tls.Config, log *safelog.Logger) (*Uplink, error) {
	base, err := url.Parse(address)
	if err != nil || base.Scheme != "https" || base.Hostname() == "" {
		return nil, errURL.About(address)
	}
	// No proxy and no redirects: either would reach an address that no setting names.
	return &Uplink{spool: from, base: base, log: log, client: &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: dialTimeout}).DialContext,
			TLSClientConfig: config, TLSHandshakeTimeout: dialTimeout,
			ResponseHeaderTimeout: receiptTimeout, IdleConnTimeout: time.Minute,
			MaxIdleConnsPerHost: parallel, WriteBufferSize: 64 << 10,
		},
	}}, nil
}

// Run sends until ctx ends.
func (u *Uplink) Run(ctx context.Context) error {
	defer u.client.CloseIdleConnections()
	for pause := firstPause; ctx.Err() == nil; {
		err := u.pass(ctx)
		if err == nil || ctx.Err() != nil {
			pause = firstPause
			u.spool.Arrived.Wait(ctx, longestPause)
			continue
		}
		u.log.Warn("upload failed; will retry", safelog.Err(err), safelog.Duration("pause", pause))
		task.Sleep(ctx, pause/2+rand.N(pause/2)) //nolint:gosec // Jitter, so that devices do not return all at once.
		pause = min(2*pause, longestPause)
	}
	return nil
}

func (u *Uplink) pass(ctx context.Context) error {
	var uploads task.Group
	uploads.SetLimit(parallel)
	var failures atomic.Int64
	for id, err := range u.spool.Waiting() {
		if err != nil {
			return errors.Join(err, uploads.Wait())
		}
		if ctx.Err() != nil || failures.Load() >= failuresPerPass {
			break
		}
		uploads.Go(func() error {
			err := u.deliver(ctx, id)
			if err != nil {
				failures.Add(1)
			}
			return err
		})
	}
	return uploads.Wait()
}

func (u *Uplink) deliver(ctx context.Context, id rings.ID) error {
	receipt, err := u.upload(ctx, id)
	if errors.Is(err, spool.ErrDamaged) || errors.Is(err, errRejected) {
		u.log.Error("capture set aside", safelog.ID("capture", id), safelog.Err(err))
		return u.spool.SetAside(id)
	}
	if err != nil {
		return err
	}
	u.log.Debug("capture delivered", safelog.ID("capture", id), safelog.Bool("duplicate", receipt.Duplicate))
	u.delivered.Add(1)
	if receipt.Duplicate {
		u.duplicates.Add(1)
	}
	return u.spool.Remove(id)
}

func (u *Uplink) upload(ctx context.Context, id rings.ID) (wire.Receipt, error) {
	entry, err := u.spool.Entry(id)
	if err != nil {
		return wire.Receipt{}, err
	}
	defer entry.Close()
	if entry.Object.Size() == 0 {
		return wire.Receipt{}, spool.ErrDamaged
	}
	target := u.base.JoinPath(wire.UploadPath, id.String()).String()
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, target, entry.Object)
	if err != nil {
		return wire.Receipt{}, err
	}
	request.ContentLength = entry.Object.Size()
	request.Header.Set(wire.ManifestHeader, base64.StdEncoding.EncodeToString(entry.Manifest))
	response, err := u.client.Do(request)
	if err != nil {
		return wire.Receipt{}, errUnreachable.Because(err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return wire.Receipt{}, errNoReceipt.Because(err)
	}
	if response.StatusCode == http.StatusUnprocessableEntity {
		return wire.Receipt{}, errRejected
	}
	var receipt wire.Receipt
	if response.StatusCode != http.StatusOK || json.Unmarshal(answer, &receipt) != nil ||
		receipt.Version != wire.Version || receipt.Capture != id || receipt.Size != entry.Object.Size() {
		return wire.Receipt{}, errNoReceipt.With("HTTP status", int64(response.StatusCode))
	}
	return receipt, nil
}

// Report fills in the uplink's part of a status.
func (u *Uplink) Report(status *wire.DeviceStatus) {
	status.Delivered, status.Duplicates = u.delivered.Load(), u.duplicates.Load()
}

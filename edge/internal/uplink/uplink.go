// Package uplink is the edge's side of the link to the workstation. It sends
// batches of captures and audit events over mutual TLS, deletes each only once its
// receipt is in hand, and keeps the device's certificate fresh.
package uplink

import (
	"context"
	"encoding/base64"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	parallel     = 4
	firstPause   = 250 * time.Millisecond
	longestPause = 30 * time.Second
)

// An Uplink empties one spool and one journal.
type Uplink struct {
	Client  *Client
	Spool   *spool.Spool
	Journal *journal.Journal
	Device  *pki.Device
	// GiveWay is how long into a scanner's burst uploads wait.
	GiveWay time.Duration
	// SharesMachine says that the workstation has the same processor and disk.
	SharesMachine bool
	Log           *safelog.Logger

	burst
	gathering sync.Mutex
	// halvings is how often the largest batch is halved, for a link that is slow or has failed.
	halvings              atomic.Int32
	delivered, duplicates atomic.Int64
	// warnedAt, in Unix nanoseconds, keeps one outage from being logged by every loop.
	warnedAt atomic.Int64
}

// Run sends until ctx ends.
func (u *Uplink) Run(ctx context.Context) error {
	defer u.Client.Close()
	loops := []func(context.Context) error{u.replayEvents, u.renewCertificate}
	for range parallel {
		loops = append(loops, u.sendCaptures)
	}
	return task.All(ctx, loops...)
}

// A backoff is the pause after the last failure, or 0 after a success.
type backoff time.Duration

// after waits if err is set, longer each time in a row.
func (u *Uplink) after(ctx context.Context, err error, pause *backoff) {
	if err == nil || ctx.Err() != nil {
		*pause = 0
		return
	}
	wait := min(max(firstPause, 2*time.Duration(*pause)), longestPause)
	*pause = backoff(wait)
	if last, now := u.warnedAt.Load(), time.Now().UnixNano(); now-last >= int64(wait/2) && u.warnedAt.CompareAndSwap(last, now) {
		u.Log.Warn("a call to the workstation failed; nothing is lost, and it will be retried", safelog.Err(err), safelog.Duration("pause", wait))
	}
	task.Sleep(ctx, wait/2+rand.N(wait/2)) //nolint:gosec // Jitter, so that devices do not return all at once.
}

func (u *Uplink) sendCaptures(ctx context.Context) error {
	for pause := backoff(0); ctx.Err() == nil; {
		// Senders take turns at gathering, so that batches fill.
		u.gathering.Lock()
		endTurn := sync.OnceFunc(u.gathering.Unlock)
		parcels, ended := u.gather(ctx)
		// While a scanner waits for each acknowledgement, one batch at a time leaves it room on the processor and the disk.
		sparing := u.isOn() && !slices.ContainsFunc(parcels, parcel.travelsAlone)
		if !sparing {
			endTurn()
		}
		started := time.Now()
		again, err := u.send(ctx, parcels, ended)
		if sparing {
			u.rest(ctx, time.Since(started))
		}
		endTurn()
		// They are kept through the pause, or they would fail the other senders in turn.
		u.after(ctx, err, &pause)
		for _, item := range again {
			u.Spool.Return(item)
		}
	}
	return nil
}

// conclude acts on the answer about one capture. After an error, the capture is still in the spool.
func (u *Uplink) conclude(item spool.Item, receipt wire.Receipt, err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EIO) {
		err = spool.ErrDamaged.Because(err)
	}
	if errors.Is(err, spool.ErrDamaged) || errors.Is(err, errRejected) {
		u.Log.Error("capture set aside", safelog.ID("capture", item.ID), safelog.Err(err))
		return u.Spool.SetAside(item, err)
	}
	if err != nil {
		return err
	}
	u.Log.Debug("capture delivered", safelog.ID("capture", item.ID), safelog.Bool("duplicate", receipt.Duplicate))
	u.delivered.Add(1)
	if receipt.Duplicate {
		u.duplicates.Add(1)
	}
	return u.Spool.Remove(item)
}

func (u *Uplink) upload(ctx context.Context, p parcel) (receipt wire.Receipt, err error) {
	if p.err != nil {
		return receipt, p.err
	}
	path, size := wire.UploadPath+p.ID.String(), p.Object.Size()
	offset, err := u.arrived(ctx, path, size)
	if err != nil {
		return receipt, err
	}
	request, err := u.Client.request(ctx, http.MethodPut, path, io.NewSectionReader(p.Object, offset, size-offset))
	if err != nil {
		return receipt, err
	}
	request.ContentLength = size - offset
	request.Header.Set(wire.OffsetHeader, strconv.FormatInt(offset, 10))
	request.Header.Set(wire.ManifestHeader, base64.StdEncoding.EncodeToString(p.Manifest))
	request.Header.Set(wire.RunHeader, p.Run().String())
	err = u.Client.do(request, &receipt)
	return receipt, p.check(receipt, err)
}

// arrived asks how much of a large object the workstation has. The last byte is always sent.
func (u *Uplink) arrived(ctx context.Context, path string, size int64) (int64, error) {
	if size <= wire.ResumableBytes {
		return 0, nil
	}
	var progress wire.Progress
	request, err := u.Client.request(ctx, http.MethodGet, path, nil)
	if err == nil {
		err = u.Client.do(request, &progress)
	}
	return min(max(progress.Offset, 0), size-1), err
}

func (u *Uplink) replayEvents(ctx context.Context) error {
	for pause := backoff(0); ctx.Err() == nil; {
		err := u.Journal.Replay(func(events []audit.Event) error {
			taken, err := Post[int](ctx, u.Client, wire.EventsPath, events)
			if err == nil && taken != len(events) {
				return errNoAnswer
			}
			return err
		})
		if u.after(ctx, err, &pause); err == nil {
			u.Journal.Arrived.Wait(ctx, time.Hour)
		}
	}
	return nil
}

func (u *Uplink) renewCertificate(ctx context.Context) error {
	for pause := backoff(0); ctx.Err() == nil; {
		if _, due, _ := u.Device.Validity(); time.Now().Before(due) {
			// In steps, since the clock may be set meanwhile.
			task.Sleep(ctx, min(time.Until(due), time.Hour))
			continue
		}
		renewed, err := Post[wire.Renewed](ctx, u.Client, wire.CertificatePath, nil)
		if err == nil {
			err = u.Device.Renew(renewed.Certificate)
		}
		if u.after(ctx, err, &pause); err == nil {
			u.Log.Info("certificate renewed")
			u.Client.Close()
			// With a clock that runs far ahead, the new one is due at once too.
			if _, due, _ := u.Device.Validity(); due.Before(time.Now()) {
				task.Sleep(ctx, time.Hour)
			}
		}
	}
	return nil
}

// Report fills in the uplink's part of a status.
func (u *Uplink) Report(status *wire.DeviceStatus) {
	status.Delivered, status.Duplicates = u.delivered.Load(), u.duplicates.Load()
}

package uplink

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	// linger is how long a batch waits for more from a sender that has not finished.
	linger = 250 * time.Millisecond
	// batchTime is what a batch should take. On a slow link it holds fewer, or its series would seem to have gone quiet.
	batchTime  = time.Second
	batchBytes = 32 << 20
)

// A parcel is a capture that is open for sending, or could not be opened.
type parcel struct {
	spool.Item
	*spool.Entry
	err error
}

// travelsAlone is true of what is large enough to be resumed.
func (p parcel) travelsAlone() bool { return p.err != nil || p.Object.Size() > wire.ResumableBytes }

// gather waits for something to say, and returns it.
func (u *Uplink) gather(ctx context.Context) (parcels []parcel, ended []rings.ID) {
	item, ok := u.Spool.Next(ctx)
	if ok {
		u.giveWay(ctx)
	}
	for until, size := time.Now().Add(linger), int64(0); ok; item, ok = u.Spool.Following(ctx, item, until) {
		next := parcel{Item: item}
		next.Entry, next.err = u.Spool.Open(item)
		if parcels = append(parcels, next); next.travelsAlone() {
			break
		}
		if size += next.Object.Size(); size >= batchBytes || len(parcels) >= wire.MaxBatchCaptures>>u.halvings.Load() {
			break
		}
	}
	return parcels, u.Spool.Ended()
}

// send returns the captures that have to be sent again, and why.
func (u *Uplink) send(ctx context.Context, parcels []parcel, ended []rings.ID) (again []spool.Item, failure error) {
	finish := func(p parcel, receipt wire.Receipt, err error) {
		if p.Entry != nil {
			_ = p.Close() // it was only read
		}
		if err = u.conclude(p.Item, receipt, err); err != nil {
			again, failure = append(again, p.Item), err
		}
	}
	together := parcels
	if n := len(parcels); n > 0 && parcels[n-1].travelsAlone() {
		together = parcels[:n-1]
	}
	alone := parcels[len(together):]
	if len(together)+len(ended) > 0 {
		answers, err := u.postBatch(ctx, together, ended)
		// A workstation from before batches takes them one by one. So does any, if one of them cannot be read.
		if errors.Is(err, errNoRoute) || errors.Is(err, syscall.EIO) {
			together, alone = nil, parcels
		}
		for i, p := range together {
			if err != nil {
				finish(p, wire.Receipt{}, err)
			} else {
				finish(p, answers[i].Receipt, p.check(answers[i].Receipt, errorOf(answers[i].Status, answers[i].Code)))
			}
		}
	}
	for _, p := range alone {
		receipt, err := u.upload(ctx, p)
		finish(p, receipt, err)
	}
	return again, failure
}

// check returns err, or else whether the receipt is for this capture, whole.
func (p parcel) check(receipt wire.Receipt, err error) error {
	if err == nil && (receipt.Version != wire.Version || receipt.Capture != p.ID || receipt.Size != p.Object.Size()) {
		return errNoAnswer
	}
	return err
}

func (u *Uplink) postBatch(ctx context.Context, parcels []parcel, ended []rings.ID) ([]wire.BatchAnswer, error) {
	batch, parts, size := wire.Batch{Ended: ended}, []io.Reader{nil}, int64(0)
	for _, p := range parcels {
		batch.Captures = append(batch.Captures, wire.BatchCapture{Manifest: p.Manifest, Size: p.Object.Size(), Run: p.Run()})
		parts, size = append(parts, io.NewSectionReader(p.Object, 0, p.Object.Size())), size+p.Object.Size()
	}
	head, err := batch.Head()
	if err != nil {
		return nil, err
	}
	parts[0] = bytes.NewReader(head)
	request, err := u.Client.request(ctx, http.MethodPost, wire.BatchPath, io.MultiReader(parts...))
	if err != nil {
		return nil, err
	}
	request.ContentLength = size + int64(len(head))
	var receipt wire.BatchReceipt
	started := time.Now()
	err = u.Client.do(request, &receipt)
	// Only an answer about one capture can condemn it.
	if errors.Is(err, errRejected) || err == nil && (receipt.Version != wire.Version || len(receipt.Captures) != len(parcels)) {
		err = errNoAnswer
	}
	if len(parcels) > 0 {
		u.resize(err, time.Since(started))
	}
	return receipt.Captures, err
}

// resize goes down to one capture at a failure, so that a link which keeps breaking, or one bad capture, holds up nothing else.
func (u *Uplink) resize(err error, took time.Duration) {
	const toOne = 6 // halvings of wire.MaxBatchCaptures
	switch halvings := u.halvings.Load(); {
	case err != nil:
		u.halvings.Store(toOne)
	case took > 2*batchTime:
		u.halvings.Store(min(toOne, halvings+int32(math.Log2(float64(took/batchTime)))))
	case took < batchTime:
		u.halvings.Store(max(0, halvings-1))
	}
}

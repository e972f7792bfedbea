package feed

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/webhookrows"
)

const (
	lookEvery        = time.Second
	batchSize        = 200
	deliveriesAtOnce = 4
)

// pauses come between the six attempts.
var pauses = []time.Duration{time.Minute, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 12 * time.Hour}

// Run delivers until ctx ends. A webhook that is slow holds up no other.
func (h *Hooks) Run(ctx context.Context) error {
	var work task.Group
	var busy sync.Map
	for task.Sleep(ctx, lookEvery) {
		hooks, err := h.load(ctx)
		if err != nil && ctx.Err() == nil {
			h.log.Error("cannot read the webhooks", safelog.Err(err))
			task.Sleep(ctx, time.Minute)
			continue
		}
		for _, one := range hooks {
			if _, running := busy.LoadOrStore(one.id, true); running {
				continue
			}
			work.Go(func() error {
				defer busy.Delete(one.id)
				if err := h.serve(ctx, one.id); err != nil && ctx.Err() == nil {
					h.log.Warn("cannot queue a webhook's events; will keep trying", safelog.ID("webhook", one.id), safelog.Err(err))
				}
				return nil
			})
		}
	}
	return work.Wait()
}

// serve queues what is new for a webhook, and tries all that is due.
func (h *Hooks) serve(ctx context.Context, id rings.ID) error {
	for {
		one, err := h.find(ctx, id)
		if errors.Is(err, catalog.ErrNotFound) {
			return nil
		}
		var moved bool
		if err == nil {
			moved, err = h.queue(ctx, one)
		}
		if err != nil {
			return err
		}
		due, err := h.rows.Webhooks.DueDeliveries(ctx, id, h.now(), batchSize)
		if err != nil || len(due) == 0 && !moved {
			return err
		}
		var work task.Group
		work.SetLimit(deliveriesAtOnce)
		for _, delivery := range due {
			work.Go(func() error { return h.rows.Webhooks.SettleDelivery(ctx, h.attempt(ctx, one, delivery)) })
		}
		if err := work.Wait(); err != nil {
			return err
		}
	}
}

func (h *Hooks) queue(ctx context.Context, one hook) (moved bool, err error) {
	events, next, err := read(ctx, h.rows, Audience{Product: one.Product}, one.position, batchSize)
	if err != nil || next == one.position {
		return false, err
	}
	var bodies [][]byte
	for _, event := range events {
		if len(one.Types) == 0 || slices.Contains(one.Types, event.Type) {
			body, err := json.Marshal(event)
			if bodies = append(bodies, body); err != nil {
				return false, err
			}
		}
	}
	return true, h.rows.Webhooks.Offer(ctx, one.id, bodies, next, h.now())
}

// attempt posts once, and returns the delivery as it then stands.
func (h *Hooks) attempt(ctx context.Context, one hook, d webhookrows.Delivery) webhookrows.Delivery {
	status, err := h.post(ctx, one, d.Event)
	retry := false
	switch d.Status, d.Due = status, (catalog.Time{}); {
	case errors.Is(err, ErrPrivate):
		d.Failure = fault.CodeOf(ErrPrivate)
	case err != nil:
		d.Failure, retry = "unreachable", true
	case status/100 == 2:
		d.Failure = ""
	case status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		d.Failure, retry = "unavailable", true
	default:
		d.Failure = "refused"
	}
	if retry && d.Attempts < len(pauses) {
		d.Due.Time = h.now().Add(pauses[d.Attempts])
	}
	d.Attempts++
	return d
}

func (h *Hooks) post(ctx context.Context, one hook, body []byte) (status int, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, one.URL, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	// The time is signed too, so that a receiver can refuse a replay.
	now := strconv.FormatInt(h.now().Unix(), 10)
	signature, secrets := "t="+now, []string{one.Secret}
	if one.OldSecret != "" && h.now().Before(one.OldUntil) {
		secrets = append(secrets, one.OldSecret)
	}
	for _, secret := range secrets {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(append([]byte(now+"."), body...))
		signature += ",v1=" + hex.EncodeToString(mac.Sum(nil))
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("X-Webhook-Signature", signature)
	response, err := h.client.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, io.LimitReader(response.Body, 4096)) // so that the connection can be used again
	return response.StatusCode, nil
}

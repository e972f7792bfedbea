// Package devices follows the edges' status messages. It keeps the latest of
// each in memory: after a restart the next heartbeats fill it again.
package devices

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/mqttlink"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	maxDevices       = 10_000
	subscribeRefused = 0x80
	subscribeTimeout = 30 * time.Second
)

// A Board is safe for concurrent use. The zero Board is empty.
type Board struct {
	mu     sync.Mutex
	latest map[rings.ID]wire.Device
}

// Follow listens through link until ctx ends.
func (b *Board) Follow(ctx context.Context, link mqttlink.Link, tenant rings.ID) error {
	link.OnConnect = func(client mqtt.Client) {
		filter := wire.StatusFilter(tenant)
		token := client.Subscribe(filter, mqttlink.QoS, func(_ mqtt.Client, message mqtt.Message) {
			if !b.note(tenant, message.Topic(), message.Payload()) {
				link.Log.Warn("ignored a malformed status message")
			}
		})
		answered := token.WaitTimeout(subscribeTimeout)
		// A refusal is not the token's error.
		if granted, ok := token.(*mqtt.SubscribeToken); ctx.Err() == nil &&
			(!answered || !ok || token.Error() != nil || granted.Result()[filter] == subscribeRefused) {
			link.Log.Error("the broker gave no subscription to device status; check its access rules", safelog.Err(token.Error()))
		}
	}
	client, err := link.Connect(ctx)
	if err != nil {
		return err
	}
	<-ctx.Done()
	mqttlink.Close(client)
	return nil
}

func (b *Board) note(tenant rings.ID, topic string, payload []byte) bool {
	device, ok := wire.StatusDevice(tenant, topic)
	var status wire.DeviceStatus
	if !ok || json.Unmarshal(payload, &status) != nil || status.Version != wire.Version {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, known := b.latest[device]; !known && len(b.latest) >= maxDevices {
		return false
	}
	if b.latest == nil {
		b.latest = map[rings.ID]wire.Device{}
	}
	b.latest[device] = wire.Device{ID: device, LastSeen: time.Now().UTC(), Status: status}
	return true
}

// Devices returns every device that has been heard from, by id.
func (b *Board) Devices() []wire.Device {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := make([]wire.Device, 0, len(b.latest))
	for _, device := range b.latest {
		all = append(all, device)
	}
	slices.SortFunc(all, func(x, y wire.Device) int { return strings.Compare(x.ID.String(), y.ID.String()) })
	return all
}

// Package devices knows the edges: it enrols, renews and revokes them, and
// follows their status messages. The latest status of each is kept in memory,
// and after a restart the next heartbeats fill it again.
package devices

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const maxDevices = 10_000

// A Board is safe for concurrent use. Call [Board.Load] first.
type Board struct {
	Site      audit.Source
	Catalog   *catalog.Catalog
	Authority *pki.Authority
	// CertificateLife is that of each certificate that a device is given.
	CertificateLife time.Duration
	// IntakeKey, IntakePort and MQTT are what a new device is told.
	IntakeKey, IntakePort, MQTT string
	// Disconnect, if set, ends a device's connections to the broker.
	Disconnect func(rings.ID) error
	// Mosquitto, if set, is the outside broker, which [Board.Follow] tells of revoked devices.
	Mosquitto *Mosquitto
	// Doubt, if set, returns an error while any device may have been revoked without the catalog's knowing.
	Doubt func() error

	mu     sync.Mutex
	latest map[rings.ID]wire.Device
}

// Follow listens through link until ctx ends.
func (b *Board) Follow(ctx context.Context, link mqttlink.Link, tenant rings.ID) error {
	link.Filter = wire.StatusFilter(tenant)
	link.OnMessage = func(message mqtt.Message, _ time.Time) {
		if !b.note(ctx, tenant, message.Topic(), message.Payload()) && ctx.Err() == nil {
			link.Log.Warn("ignored a status message that is malformed or from a revoked device")
		}
	}
	if b.Mosquitto != nil {
		link.OnConnect = b.Mosquitto.connected
	}
	client, err := link.Connect(ctx)
	if err != nil {
		return err
	}
	if b.Mosquitto != nil {
		b.Mosquitto.keepTelling(ctx, client, b, link.Log)
	}
	<-ctx.Done()
	mqttlink.Close(client)
	return nil
}

func (b *Board) note(ctx context.Context, tenant rings.ID, topic string, payload []byte) bool {
	device, ok := wire.StatusDevice(tenant, topic)
	var status wire.DeviceStatus
	if !ok || json.Unmarshal(payload, &status) != nil || status.Version != wire.Version || b.Admit(ctx, device) != nil {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.latest[device] = wire.Device{ID: device, Revoked: b.latest[device].Revoked, LastSeen: time.Now().UTC(), Status: status}
	return true
}

// Devices returns every device that has enrolled or been heard from, by id.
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

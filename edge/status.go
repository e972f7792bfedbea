package edge

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/mqttlink"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

// statusPace is the shortest time between two status messages.
const statusPace = 100 * time.Millisecond

// A reporter publishes the edge's status when it changes, and as a heartbeat.
type reporter struct {
	cfg         Config
	device      pki.Identity
	credentials *pki.Credentials
	log         *safelog.Logger
	parts       []func(*wire.DeviceStatus)
}

func (r *reporter) run(ctx context.Context) error {
	var reconnected atomic.Bool
	client, err := mqttlink.Link{
		Address: r.cfg.MQTT.Address, TLS: r.credentials.Client(), ClientID: r.device.ID, Log: r.log,
		OnConnect: func(mqtt.Client) { reconnected.Store(true) },
	}.Connect(ctx)
	if err != nil {
		return err
	}
	defer mqttlink.Close(client)

	var sent wire.DeviceStatus
	var sentAt time.Time
	for task.Sleep(ctx, statusPace) {
		status := wire.DeviceStatus{Version: wire.Version}
		for _, report := range r.parts {
			report(&status)
		}
		// Paho would queue what is published while the link is down, and stale statuses help no one.
		if !client.IsConnectionOpen() {
			continue
		}
		if reconnected.Swap(false) || status != sent || time.Since(sentAt) >= r.cfg.MQTT.Heartbeat {
			message, err := json.Marshal(status)
			if err != nil {
				return err
			}
			client.Publish(wire.StatusTopic(r.device.Tenant, r.device.ID), mqttlink.QoS, false, message)
			sent, sentAt = status, time.Now()
		}
	}
	return nil
}

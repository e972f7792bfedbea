package edge

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	// statusPace is the shortest time between two status messages.
	statusPace = 100 * time.Millisecond
	// busyPace is that time while a backlog lasts: the counts change all the time, and the broker stores each message.
	busyPace = time.Second
)

func (a *agent) status() wire.DeviceStatus {
	status := wire.DeviceStatus{Version: wire.Version, Unencrypted: a.unencrypted}
	for _, report := range a.reports {
		report(&status)
	}
	return status
}

// publishStatus publishes the edge's status when it changes, and as a heartbeat.
func (a *agent) publishStatus(ctx context.Context) error {
	var reconnected atomic.Bool
	client, err := mqttlink.Link{
		Address: a.cfg.MQTT.Address, TLS: a.device.Client(), ClientID: a.device.ID, Log: a.log,
		OnConnect: func() { reconnected.Store(true) },
	}.Connect(ctx)
	if err != nil {
		return err
	}
	defer mqttlink.Close(client)

	var sent wire.DeviceStatus
	var sentAt time.Time
	for task.Sleep(ctx, statusPace) {
		// Paho would queue what is published while the link is down, and stale statuses help no one.
		if !client.IsConnectionOpen() {
			continue
		}
		status := a.status()
		isNews := status != sent && (status.Backlog == 0 || sent.Backlog == 0 || time.Since(sentAt) >= busyPace)
		if reconnected.Swap(false) || isNews || time.Since(sentAt) >= a.cfg.MQTT.Heartbeat {
			message, err := json.Marshal(status)
			if err != nil {
				return err
			}
			client.Publish(wire.StatusTopic(a.device.Tenant, a.device.ID), mqttlink.QoS, false, message)
			sent, sentAt = status, time.Now()
		}
	}
	return nil
}

package devices

import (
	"context"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	controlTopic = "$CONTROL/dynamic-security/v1"
	// revokedRole is in deploy/mosquitto/dynamic-security.json, and denies everything.
	revokedRole   = "ringfence-revoked"
	answerTimeout = 5 * time.Second
)

var errNotCutOff = fault.New("broker_not_told", "the broker has not confirmed that it has cut off a revoked device",
	"compare its plugin, its ACL and its dynamic-security.json with deploy/mosquitto")

// A Mosquitto is an outside broker that is told of revoked devices, through its dynamic security plugin.
type Mosquitto struct {
	// changed rings when there may be something to tell.
	changed task.Bell
	// forgetful says that the broker may have lost what it was told.
	forgetful atomic.Bool
}

// NewMosquitto returns one that has been told nothing.
func NewMosquitto() *Mosquitto { return &Mosquitto{changed: task.NewBell()} }

// Disconnect has a revoked device cut off as soon as the broker can be reached.
func (m *Mosquitto) Disconnect(rings.ID) error {
	m.changed.Ring()
	return nil
}

func (m *Mosquitto) connected() {
	m.forgetful.Store(true)
	m.changed.Ring()
}

// keepTelling works from the board, so a revocation waits out any outage of either side.
func (m *Mosquitto) keepTelling(ctx context.Context, client mqtt.Client, board *Board, log *safelog.Logger) {
	told, failing := map[rings.ID]bool{}, false
	for m.changed.Wait(ctx, answerTimeout) {
		if m.forgetful.Swap(false) {
			clear(told)
		}
		var err error
		for _, device := range board.Devices() {
			if !device.Revoked || told[device.ID] || err != nil || !client.IsConnectionOpen() {
				continue
			}
			if err = cutOff(ctx, client, device.ID); err == nil {
				told[device.ID] = true
				log.Info("the broker has cut off a revoked device", safelog.ID("device", device.ID))
			} else if !failing && ctx.Err() == nil {
				log.Error("a revoked device may still use the broker; will keep trying", safelog.ID("device", device.ID), safelog.Err(err))
			}
		}
		failing = err != nil
	}
}

// cutOff gives the device's name a role that denies everything, and ends its connections. It can be repeated.
func cutOff(ctx context.Context, client mqtt.Client, device rings.ID) error {
	type object = map[string]any
	request := rings.NewID().String()
	commands, err := json.Marshal(object{"commands": []object{
		{"command": "createClient", "username": device},
		{"command": "modifyClient", "username": device, "roles": []object{{"rolename": revokedRole}}},
		{"command": "disableClient", "username": device},
		// The others may fail because they have been done. This one shows the result.
		{"command": "getClient", "username": device, "correlationData": request},
	}})
	if err != nil {
		return err
	}
	confirmed := task.NewBell()
	subscription := client.Subscribe(controlTopic+"/response", mqttlink.QoS, func(_ mqtt.Client, message mqtt.Message) {
		if confirms(message.Payload(), request) {
			confirmed.Ring()
		}
	})
	if subscription.WaitTimeout(answerTimeout) {
		client.Publish(controlTopic, mqttlink.QoS, false, commands)
	}
	select {
	case <-confirmed:
		return nil
	case <-ctx.Done():
	case <-time.After(answerTimeout):
	}
	return errNotCutOff
}

func confirms(payload []byte, request string) bool {
	type role struct{ RoleName string }
	type response struct {
		CorrelationData string
		Data            struct{ Client struct{ Roles []role } }
	}
	var answer struct{ Responses []response }
	return json.Unmarshal(payload, &answer) == nil && slices.ContainsFunc(answer.Responses, func(r response) bool {
		return r.CorrelationData == request && slices.Contains(r.Data.Client.Roles, role{revokedRole})
	})
}

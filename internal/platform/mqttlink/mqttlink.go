// Package mqttlink connects to an MQTT broker, and keeps trying.
package mqttlink

import (
	"context"
	"crypto/tls"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	dialTimeout      = 10 * time.Second
	retryEvery       = time.Second
	longestPause     = 30 * time.Second
	subscribeTimeout = 30 * time.Second
	subscribeRefused = 0x80
	// QoS is "at least once".
	QoS = 1
)

var errAddress = fault.New("mqtt_address", "the MQTT broker's address is not host:port",
	"correct it in the settings")

// A Link says how to reach a broker.
type Link struct {
	Address string
	// TLS may be nil only for a broker on loopback.
	TLS *tls.Config
	// ClientID is the id in the machine's certificate.
	ClientID rings.ID
	Log      *safelog.Logger
	// OnConnect, if set, runs after every connection.
	OnConnect func()

	// OnMessage, if set, is given the messages that match Filter, in order.
	Filter    string
	OnMessage func(message mqtt.Message, connectedAt time.Time)
	// Persistent has the broker keep each message, over any outage, until it is acknowledged with Ack.
	Persistent bool
}

// Connect returns at once and connects in the background. The caller ends the link with [Close].
func (l Link) Connect(ctx context.Context) (mqtt.Client, error) {
	if _, _, err := net.SplitHostPort(l.Address); err != nil {
		return nil, errAddress.About(l.Address)
	}
	captureLogs.Do(func() {
		library := l.Log.Library("paho")
		mqtt.CRITICAL, mqtt.ERROR = pahoLog{library, safelog.Error}, pahoLog{library, safelog.Debug}
		mqtt.WARN = pahoLog{library, safelog.Debug}
	})
	var failing bool
	var connectedAt atomic.Pointer[time.Time]
	options := mqtt.NewClientOptions().
		AddBroker("tls://" + l.Address).
		SetClientID(l.ClientID.String()).
		SetProtocolVersion(4).
		SetConnectRetry(true).SetConnectRetryInterval(retryEvery).SetMaxReconnectInterval(longestPause).
		SetWriteTimeout(dialTimeout).
		SetCleanSession(!l.Persistent).SetAutoAckDisabled(l.Persistent).
		SetOnConnectHandler(func(client mqtt.Client) { l.connected(ctx, client) }).
		// Paho's own dialer would obey proxy variables, and so reach an address that no setting names.
		SetCustomOpenConnectionFn(func(*url.URL, mqtt.ClientOptions) (net.Conn, error) {
			connection, err := l.Dial(ctx)
			connectedAt.Store(new(time.Now()))
			if err != nil && !failing && ctx.Err() == nil {
				l.Log.Warn("cannot reach the MQTT broker; will keep trying", safelog.Err(err))
			}
			failing = err != nil
			return connection, err
		})
	if l.OnMessage != nil {
		// Not the subscription's own handler: what the broker has kept comes before that is in place.
		options.SetDefaultPublishHandler(func(_ mqtt.Client, message mqtt.Message) { l.OnMessage(message, *connectedAt.Load()) })
	}
	client := mqtt.NewClient(options)
	client.Connect()
	return client, nil
}

// Dial opens a connection to the broker, and says nothing on it.
func (l Link) Dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	if l.TLS == nil {
		return dialer.DialContext(ctx, "tcp", l.Address)
	}
	return (&tls.Dialer{NetDialer: dialer, Config: l.TLS}).DialContext(ctx, "tcp", l.Address)
}

func (l Link) connected(ctx context.Context, client mqtt.Client) {
	if l.OnConnect != nil {
		l.OnConnect()
	}
	if l.OnMessage == nil {
		return
	}
	token := client.Subscribe(l.Filter, QoS, nil)
	answered := token.WaitTimeout(subscribeTimeout)
	// A refusal is not the token's error.
	granted, ok := token.(*mqtt.SubscribeToken)
	switch {
	case answered && ok && token.Error() == nil && granted.Result()[l.Filter] != subscribeRefused:
		l.Log.Debug("subscribed")
	case ctx.Err() == nil:
		l.Log.Error("the broker gave no subscription; check the topic and its access rules", safelog.Err(token.Error()))
	}
}

// Close disconnects, after a moment for what is in flight.
func Close(client mqtt.Client) { client.Disconnect(100) }

// captureLogs runs once, since paho's loggers belong to the process.
var captureLogs sync.Once

type pahoLog struct {
	library *safelog.Library
	level   safelog.Level
}

func (p pahoLog) Println(parts ...any) { p.library.Log(p.level, parts...) }

func (p pahoLog) Printf(format string, parts ...any) {
	p.library.Log(p.level, append([]any{format}, parts...)...)
}

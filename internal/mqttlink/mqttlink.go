// Package mqttlink connects to an MQTT broker over mutual TLS, and keeps trying.
package mqttlink

import (
	"context"
	"crypto/tls"
	"net"
	"net/url"
	"sync"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	dialTimeout  = 10 * time.Second
	retryEvery   = time.Second
	longestPause = 30 * time.Second
	// QoS is "at least once".
	QoS = 1
)

var errAddress = fault.New("mqtt_address", "the MQTT broker's address is not host:port",
	"correct mqtt.address in the settings")

// A Link says how to reach a broker.
type Link struct {
	Address string
	TLS     *tls.Config
	// ClientID is the id in the machine's certificate.
	ClientID rings.ID
	Log      *safelog.Logger
	// OnConnect runs after every connection, since sessions start clean.
	OnConnect func(mqtt.Client)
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
	options := mqtt.NewClientOptions().
		AddBroker("tls://" + l.Address).
		SetClientID(l.ClientID.String()).
		SetProtocolVersion(4).
		SetConnectRetry(true).SetConnectRetryInterval(retryEvery).SetMaxReconnectInterval(longestPause).
		SetWriteTimeout(dialTimeout).
		SetOnConnectHandler(l.OnConnect).
		// Paho's own dialer would obey proxy variables, and so reach an address that no setting names.
		SetCustomOpenConnectionFn(func(*url.URL, mqtt.ClientOptions) (net.Conn, error) {
			dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: dialTimeout}, Config: l.TLS}
			connection, err := dialer.DialContext(ctx, "tcp", l.Address)
			if err != nil && !failing && ctx.Err() == nil {
				l.Log.Warn("cannot reach the MQTT broker; will keep trying", safelog.Err(err))
			}
			failing = err != nil
			return connection, err
		})
	client := mqtt.NewClient(options)
	client.Connect()
	return client, nil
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

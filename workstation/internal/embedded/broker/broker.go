// Package broker runs nats-server's MQTT listener in this process. It admits
// the site's certificates alone, and lets a device publish its own status only.
package broker

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	maxMessageBytes = 64 << 10
	maxStoreBytes   = 64 << 20
	startTimeout    = 30 * time.Second
	handshakeSecs   = 10
)

var errStart = fault.New("broker_start", "the embedded MQTT broker did not start",
	"check that mqtt.listen is a free host:port and that the data folder can be written")

// Config is what the broker needs.
type Config struct {
	Listen      string // port 0 takes a free one
	Dir         string
	Tenant      rings.ID
	Credentials *pki.Credentials
	// IsRevoked, if set, keeps devices out.
	IsRevoked func(rings.ID) bool
	Log       *safelog.Logger
}

// A Broker is a running server.
type Broker struct {
	Address string

	cfg    Config
	mu     sync.Mutex
	server *server.Server
	log    *natsLog
}

// Start returns once the broker listens.
func Start(cfg Config) (*Broker, error) {
	address, err := net.ResolveTCPAddr("tcp", cfg.Listen)
	if err != nil {
		return nil, errStart.About(cfg.Listen)
	}
	host, _, _ := net.SplitHostPort(cfg.Listen)
	reachable := host
	if host == "" || address.IP.IsUnspecified() {
		reachable = "127.0.0.1"
	}
	options := &server.Options{
		ServerName: "ringfence", DontListen: true, NoSigs: true, MaxPayload: maxMessageBytes,
		JetStream: true, StoreDir: cfg.Dir, JetStreamMaxStore: maxStoreBytes, JetStreamMaxMemory: maxStoreBytes,
		CustomClientAuthentication: access{cfg.Tenant, cfg.IsRevoked},
		MQTT: server.MQTTOpts{
			Host: host, Port: address.Port, TLSConfig: cfg.Credentials.MutualServer(),
			TLSTimeout: handshakeSecs, AuthTimeout: handshakeSecs,
		},
	}
	if address.Port == 0 {
		options.MQTT.Port = server.RANDOM_PORT
	}
	running, err := server.NewServer(options)
	if err != nil {
		return nil, errStart.Because(err)
	}
	log := &natsLog{library: cfg.Log.Library("nats")}
	running.SetLoggerV2(log, log.library.Enabled(safelog.Debug), false, false)
	running.Start()
	if log.failed.Load() || !running.ReadyForConnections(startTimeout) {
		running.Shutdown()
		return nil, errStart.About(cfg.Listen)
	}
	port := strconv.Itoa(options.MQTT.Port)
	cfg.Listen = net.JoinHostPort(host, port)
	return &Broker{Address: net.JoinHostPort(reachable, port), cfg: cfg, server: running, log: log}, nil
}

// Run starts the server afresh once a disk that was full has room, until ctx ends. A failed write turns its
// store off for good, and with it every heartbeat. That store holds nothing that the next ones do not replace.
func (b *Broker) Run(ctx context.Context) error {
	for wasFull := false; task.Sleep(ctx, time.Second); {
		isFull := durable.CheckRoom(filepath.Dir(b.cfg.Dir)) != nil
		if wasFull = wasFull || isFull || b.log.outOfRoom.Load() || !b.server.JetStreamEnabled(); !wasFull || isFull {
			continue
		}
		err := cmp.Or(b.Stop(), os.RemoveAll(b.cfg.Dir))
		var fresh *Broker
		if err == nil {
			fresh, err = Start(b.cfg)
		}
		if wasFull = err != nil; wasFull {
			b.cfg.Log.Error("cannot start the MQTT broker again; will keep trying", safelog.Err(err))
			continue
		}
		b.mu.Lock()
		b.server, b.log = fresh.server, fresh.log
		b.mu.Unlock()
		b.cfg.Log.Warn("the disk has room again, and the MQTT broker has been started afresh")
	}
	return nil
}

// Stop closes every connection and waits for the server to end.
func (b *Broker) Stop() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.server.Shutdown()
	b.server.WaitForShutdown()
	return nil
}

// Disconnect ends every connection of one machine.
func (b *Broker) Disconnect(machine rings.ID) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	found, err := b.server.Connz(&server.ConnzOptions{User: machine.String(), Username: true, Limit: math.MaxInt32})
	if err != nil {
		return fault.Wrap(err, "list the broker's connections")
	}
	for _, connection := range found.Conns {
		_ = b.server.DisconnectClientByID(connection.Cid) // fails only if it has gone already
	}
	return nil
}

type access struct {
	tenant    rings.ID
	isRevoked func(rings.ID) bool
}

// Check implements [server.Authentication].
func (a access) Check(client server.ClientAuthentication) bool {
	peer, err := pki.Peer(client.GetTLSConnectionState())
	if err != nil || peer.Tenant != a.tenant {
		return false
	}
	nothing := &server.SubjectPermission{Deny: []string{">"}}
	permissions := &server.Permissions{Publish: nothing, Subscribe: nothing}
	switch peer.Role {
	case pki.RoleEdge:
		permissions.Publish = only(wire.StatusTopic(peer.Tenant, peer.ID))
	case pki.RoleWorkstation:
		permissions.Subscribe = only(wire.StatusFilter(peer.Tenant))
	default:
		return false
	}
	client.RegisterUser(&server.User{Username: peer.ID.String(), Permissions: permissions})
	// Last, so that a revocation is either seen here or finds the connection under its name.
	return a.isRevoked == nil || !a.isRevoked(peer.ID)
}

// only allows one MQTT topic, spelled as the subject that the server maps it to.
func only(topic string) *server.SubjectPermission {
	return &server.SubjectPermission{Allow: []string{strings.NewReplacer("/", ".", "+", "*").Replace(topic)}}
}

type natsLog struct {
	library           *safelog.Library
	failed, outOfRoom atomic.Bool
}

func (n *natsLog) log(level safelog.Level, format string, parts []any) {
	if level >= safelog.Warn && strings.Contains(fmt.Sprint(parts...), syscall.ENOSPC.Error()) {
		n.outOfRoom.Store(true)
	}
	n.library.Log(level, append([]any{format}, parts...)...)
}

func (n *natsLog) Tracef(string, ...any)               {} // traces hold whole messages
func (n *natsLog) Debugf(format string, parts ...any)  { n.log(safelog.Debug, format, parts) }
func (n *natsLog) Noticef(format string, parts ...any) { n.log(safelog.Debug, format, parts) }
func (n *natsLog) Warnf(format string, parts ...any)   { n.log(safelog.Warn, format, parts) }
func (n *natsLog) Errorf(format string, parts ...any)  { n.log(safelog.Warn, format, parts) }

func (n *natsLog) Fatalf(format string, parts ...any) {
	n.failed.Store(true)
	n.log(safelog.Error, format, parts)
}

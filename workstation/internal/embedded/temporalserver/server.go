// Package temporalserver runs the Temporal server in this process, on a SQLite
// file. It is the only importer of the server, which takes minutes to build.
package temporalserver

import (
	"context"
	"encoding/base64"
	"errors"
	"net"
	"time"

	"go.temporal.io/server/common/authorization"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/dynamicconfig"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/temporal"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	clusterName  = "ringfence"
	loopback     = "127.0.0.1"
	queueWorkers = 32
)

var (
	errListen = fault.New("temporal_listen", "the embedded Temporal server cannot listen",
		"set temporal.listen to a free IP address and port")
	errStart = fault.New("temporal_start", "the embedded Temporal server did not start",
		"move the temporal folder out of the data folder and start again; the catalog restarts all unfinished work")
)

// Config is what the server needs.
type Config struct {
	Listen    string // port 0 takes a free one
	Dir       string
	Namespace string
	// Credentials are the workstation's, and must serve 127.0.0.1.
	Credentials *pki.Credentials
	Log         *safelog.Logger
}

// A Server is running until Stop.
type Server struct {
	Address string
	server  temporal.Server
	log     *serverLog
}

// Start returns once the server listens. Every port wants a certificate of the site.
func Start(cfg Config) (*Server, error) {
	database, err := prepareDatabase(cfg.Dir, cfg.Namespace)
	if err != nil {
		return nil, errStart.Because(err)
	}
	addresses, err := reserve(map[primitives.ServiceName]string{
		primitives.FrontendService: cfg.Listen,
		primitives.HistoryService:  loopback + ":0",
		primitives.MatchingService: loopback + ":0",
	})
	if err != nil {
		return nil, errListen.About(cfg.Listen).Because(err)
	}
	var names []string
	services := map[string]config.Service{}
	hosts := map[primitives.ServiceName]static.Hosts{}
	for name, address := range addresses {
		names = append(names, string(name))
		services[string(name)] = config.Service{RPC: config.RPC{GRPCPort: address.Port, BindOnIP: address.IP.String()}}
		hosts[name] = static.SingleLocalHost(dialable(address))
	}
	frontend := dialable(addresses[primitives.FrontendService])
	// The worker service runs replication and archival, which are not used. It must be listed all the same.
	hosts[primitives.WorkerService] = static.SingleLocalHost(frontend)
	log := &serverLog{library: cfg.Log.Library("temporal-server")}
	server, err := temporal.NewServer(
		temporal.WithConfig(serverConfig(database, services, frontend, cfg.Credentials)),
		temporal.ForServices(names),
		temporal.WithStaticHosts(hosts),
		temporal.WithLogger(log),
		temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithAuthorizer(authorization.NewNoopAuthorizer()),
		temporal.WithChainedFrontendGrpcInterceptors(refuseEdges),
		temporal.WithDynamicConfigClient(dynamicconfig.StaticClient{
			// This scheduler runs in the history service, which spares starting the worker service.
			dynamicconfig.EnableCHASMSchedulerCreation.Key():         true,
			dynamicconfig.CHASMSchedulerCreationRolloutPercent.Key(): 100,
			// A workflow task fails while Vault is away. By default its next try could then be ten minutes off.
			dynamicconfig.WorkflowTaskRetryMaxInterval.Key(): 5 * time.Second,
			// Nearly all workflows are short, and by default each would stay in memory for an hour after its end.
			dynamicconfig.HistoryCacheHostLevelMaxSize.Key(): 256,
			// By default these are 2,200 goroutines, whose stacks every collection scans. One SQLite file cannot keep them busy.
			dynamicconfig.TransferProcessorSchedulerWorkerCount.Key():               queueWorkers,
			dynamicconfig.TimerProcessorSchedulerWorkerCount.Key():                  queueWorkers,
			dynamicconfig.MemoryTimerProcessorSchedulerWorkerCount.Key():            queueWorkers,
			dynamicconfig.VisibilityProcessorSchedulerWorkerCount.Key():             queueWorkers,
			dynamicconfig.ArchivalProcessorSchedulerWorkerCount.Key():               1,
			dynamicconfig.ReplicationProcessorSchedulerWorkerCount.Key():            1,
			dynamicconfig.ReplicationLowPriorityProcessorSchedulerWorkerCount.Key(): 1,
			// Each queue has one worker, and more partitions would only make it poll empty ones.
			dynamicconfig.MatchingNumTaskqueueReadPartitions.Key():  1,
			dynamicconfig.MatchingNumTaskqueueWritePartitions.Key(): 1,
		}),
	)
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		return nil, errStart.Because(err)
	}
	return &Server{frontend, server, log}, nil
}

// Stop ends the server.
func (s *Server) Stop() error {
	s.log.stopping.Store(true)
	return fault.Wrap(s.server.Stop(), "stop the embedded Temporal server")
}

func serverConfig(database *config.SQL, services map[string]config.Service, frontend string, own *pki.Credentials) *config.Config {
	encode := base64.StdEncoding.EncodeToString
	mutual := config.GroupTLS{
		Server: config.ServerTLS{
			CertData: encode(own.Certificate), KeyData: encode(own.Key),
			ClientCAData: []string{encode(own.CA)}, RequireClientAuth: true,
		},
		Client: config.ClientTLS{ServerName: loopback, RootCAData: []string{encode(own.CA)}},
	}
	return &config.Config{
		Global: config.Global{
			Membership: config.Membership{BroadcastAddress: loopback},
			TLS:        config.RootTLS{Internode: mutual, Frontend: mutual},
		},
		Persistence: config.Persistence{
			DefaultStore: database.PluginName, VisibilityStore: database.PluginName, NumHistoryShards: 1,
			DataStores: map[string]config.DataStore{database.PluginName: {SQL: database}},
		},
		ClusterMetadata: &cluster.Config{
			FailoverVersionIncrement: 10, MasterClusterName: clusterName, CurrentClusterName: clusterName,
			ClusterInformation: map[string]cluster.ClusterInformation{
				clusterName: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: frontend},
			},
		},
		Services:     services,
		PublicClient: config.PublicClient{HostPort: frontend},
	}
}

// reserve turns port 0 into a free port, since the server cannot report one that it chose.
func reserve(wanted map[primitives.ServiceName]string) (map[primitives.ServiceName]*net.TCPAddr, error) {
	addresses := map[primitives.ServiceName]*net.TCPAddr{}
	for name, text := range wanted {
		address, err := net.ResolveTCPAddr("tcp", text)
		if err != nil {
			return nil, err
		}
		listener, err := net.ListenTCP("tcp", address)
		if err != nil {
			return nil, err
		}
		// Held until all are chosen, so that they differ.
		defer listener.Close()
		bound, ok := listener.Addr().(*net.TCPAddr)
		if !ok {
			return nil, errors.ErrUnsupported
		}
		addresses[name] = bound
	}
	return addresses, nil
}

func dialable(address *net.TCPAddr) string {
	if address.IP.IsUnspecified() {
		return (&net.TCPAddr{IP: net.ParseIP(loopback), Port: address.Port}).String()
	}
	return address.String()
}

// refuseEdges keeps a stolen edge's certificate from starting or ending workflows.
func refuseEdges(ctx context.Context, request any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	if caller, ok := peer.FromContext(ctx); ok {
		if connection, ok := caller.AuthInfo.(credentials.TLSInfo); ok {
			if id, err := pki.Peer(&connection.State); err == nil && id.Role != pki.RoleEdge {
				return next(ctx, request)
			}
		}
	}
	return nil, status.Error(codes.PermissionDenied, "only a workstation or a cloud worker may call")
}

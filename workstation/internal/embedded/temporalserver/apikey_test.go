package temporalserver_test

import (
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/embedded/temporalserver"
)

// gateway stands before a real server, with TLS of its own, and lets pass the calls that admit accepts.
func gateway(t *testing.T, server *grpc.ClientConn, secure *tls.Config, admit func(metadata.MD) bool) string {
	front := grpc.NewServer(grpc.Creds(credentials.NewTLS(secure)), grpc.UnknownServiceHandler(func(_ any, call grpc.ServerStream) error {
		if headers, _ := metadata.FromIncomingContext(call.Context()); !admit(headers) {
			return status.Error(codes.PermissionDenied, "no")
		}
		// An empty message keeps every field as unknown.
		var request, reply emptypb.Empty
		method, _ := grpc.MethodFromServerStream(call)
		Must(0, call.RecvMsg(&request))
		if err := server.Invoke(call.Context(), method, &request, &reply); err != nil {
			return err
		}
		return call.SendMsg(&reply)
	}))
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = front.Serve(listener) }()
	t.Cleanup(front.Stop)
	return listener.Addr().String()
}

func TestAnOutsideServerTakesAnAPIKeyOrItsOwnCertificate(t *testing.T) {
	testenv.Slow(t)
	site, dir := pkitest.NewSite(t), t.TempDir()
	own, identity := site.Machine(t, pki.RoleWorkstation)
	server := Must(temporalserver.Start(temporalserver.Config{Listen: "127.0.0.1:0", Dir: dir, Namespace: flow.DefaultNamespace, Credentials: own, Log: safelog.Discard()}))
	defer func() { Must(0, server.Stop()) }()
	behind := Must(grpc.NewClient(server.Address, grpc.WithTransportCredentials(credentials.NewTLS(own.Client())), grpc.WithNoProxy()))
	defer behind.Close()
	file := func(name string, content []byte) string {
		Must(0, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		return filepath.Join(dir, name)
	}
	caller := flow.Caller{Identity: identity, Credentials: own, Keys: keyring.Generate(keyring.Root{Tenant: site.Tenant, Ring: rings.Features}), Log: safelog.Discard()}
	connect := func(cfg flow.Config) (call func() error) {
		temporal := Must(flow.Dial(cfg, caller))
		t.Cleanup(temporal.Close)
		return func() error {
			_, err := temporal.WorkflowService().DescribeNamespace(t.Context(), &workflowservice.DescribeNamespaceRequest{Namespace: flow.DefaultNamespace})
			return err
		}
	}
	theirs, _ := pkitest.NewSite(t).Machine(t, pki.RoleWorkstation)
	issued := pki.Files{CA: file("ca.pem", theirs.CA), Certificate: file("cert.pem", theirs.Certificate), Key: file("key.pem", theirs.Key)}
	if err := connect(flow.Config{Address: gateway(t, behind, theirs.MutualServer(), func(metadata.MD) bool { return true }), TLS: issued})(); err != nil {
		t.Errorf("with a certificate of the server's authority: %v", err)
	}

	var valid atomic.Value
	valid.Store("Bearer first")
	cfg := flow.Config{TLS: pki.Files{CA: issued.CA}, APIKeyFile: file("api-key", []byte("\ufefffirst\r\n"))}
	cfg.Address = gateway(t, behind, theirs.Server(), func(headers metadata.MD) bool {
		return len(headers.Get("authorization")) == 1 && headers.Get("authorization")[0] == valid.Load()
	})
	call := connect(cfg)
	withKey := call()
	valid.Store("Bearer second")
	withOldKey := call()
	file("api-key", []byte("second"))
	if withNewKey := call(); withKey != nil || withOldKey == nil || withNewKey != nil {
		t.Errorf("with the key: %v; once it is withdrawn: %v; with its successor: %v", withKey, withOldKey, withNewKey)
	}
	cfg.APIKeyFile = secret
	if _, err := flow.Dial(cfg, caller); fault.CodeOf(err) != "secret_file" {
		t.Errorf("with the key in place of its file: %v", err)
	}
}

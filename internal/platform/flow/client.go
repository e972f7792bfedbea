// Package flow connects a role to Temporal so that nothing readable gets there:
// payloads and failures are encrypted, errors are cut down to their safe form,
// and the SDK logs through our logger.
package flow

import (
	"cmp"
	"context"
	"io"
	"net"
	"sync"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"
	"google.golang.org/grpc"
	"google.golang.org/grpc/grpclog"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

// DefaultNamespace is used where the settings name none.
const DefaultNamespace = "ringfence"

var (
	errAddress   = fault.New("temporal_address", "Temporal's address is not host:port", "correct temporal.address in the settings")
	errPlaintext = fault.New("temporal_plaintext", "Temporal may be reached without TLS on this machine only",
		"remove temporal.plaintext, or give a loopback temporal.address")
)

// Config says how to reach a Temporal server.
type Config struct {
	Address   string `toml:"address"`
	Namespace string `toml:"namespace"`
	// TLS is for a server with an authority of its own. Unset, the role's certificate is used.
	TLS pki.Files `toml:"tls"`
	// ServerName is the name that the server's certificate must have, where that is not the one in Address.
	ServerName string `toml:"server_name"`
	// APIKeyFile holds a key that is sent with each call. The role's certificate is then not used.
	APIKeyFile string `toml:"api_key_file" path:"true"`
	// Plaintext turns TLS off, for a development server on loopback.
	Plaintext bool `toml:"plaintext"`
}

// A Caller is the role that connects.
type Caller struct {
	Identity    pki.Identity
	Credentials *pki.Credentials
	Keys        *keyring.Keyring
	Log         *safelog.Logger
}

// Dial returns a client that connects when it is first used.
func Dial(cfg Config, caller Caller) (client.Client, error) {
	if _, _, err := net.SplitHostPort(cfg.Address); err != nil {
		return nil, errAddress.About(cfg.Address)
	}
	connection, err := cfg.connection(caller.Credentials)
	if err != nil {
		return nil, err
	}
	apiKey, err := cfg.apiKey()
	if err != nil {
		return nil, err
	}
	data, err := dataConverter(caller.Keys, caller.Identity.Tenant)
	if err != nil {
		return nil, err
	}
	temporalClient, err := client.NewLazyClient(client.Options{
		HostPort: cfg.Address, Namespace: cmp.Or(cfg.Namespace, DefaultNamespace),
		// The default holds the host's name, which is often the clinic's.
		Identity:          caller.Identity.ID.String(),
		ConnectionOptions: connection,
		Credentials:       apiKey,
		Logger:            sdkLog{caller.Log.Library("temporal-sdk")},
		DataConverter:     data,
		FailureConverter: temporal.NewDefaultFailureConverter(temporal.DefaultFailureConverterOptions{
			DataConverter: data, EncodeCommonAttributes: true,
		}),
		WorkerHeartbeatInterval: -1, // it reports the host's name too
	})
	return temporalClient, fault.Wrap(err, "prepare the Temporal client")
}

func (cfg Config) connection(own *pki.Credentials) (options client.ConnectionOptions, err error) {
	options = client.ConnectionOptions{DialOptions: []grpc.DialOption{grpc.WithNoProxy()}}
	switch {
	case cfg.Plaintext && !pki.IsLoopback(cfg.Address):
		return options, errPlaintext.About(cfg.Address)
	case cfg.Plaintext:
		options.TLSDisabled = true
	case cfg.TLS != pki.Files{} || cfg.APIKeyFile != "":
		options.TLS, err = cfg.TLS.ForOutside()
	default:
		options.TLS = own.Client()
	}
	if options.TLS != nil && cfg.ServerName != "" {
		options.TLS.ServerName = cfg.ServerName
	}
	return options, err
}

// apiKey reads the file for each call, so a new key needs no restart.
func (cfg Config) apiKey() (client.Credentials, error) {
	if cfg.APIKeyFile == "" {
		return nil, nil
	}
	read := func(context.Context) (string, error) { return settings.Secret(cfg.APIKeyFile, "temporal.api_key_file") }
	_, err := read(context.Background())
	return client.NewAPIKeyDynamicCredentials(read), err
}

func dataConverter(keys *keyring.Keyring, tenant rings.ID) (converter.DataConverter, error) {
	encrypting, err := newCodec(keys, tenant)
	if err != nil {
		return nil, err
	}
	with := func(c converter.PayloadCodec) converter.DataConverter {
		return converter.NewCodecDataConverter(converter.GetDefaultDataConverter(), c)
	}
	// A call to Vault may take longer than the second after which a workflow counts as stuck.
	return workflow.DataConverterWithoutDeadlockDetection(byCaller{with(encrypting), with(workflowCodec{encrypting})}), nil
}

var captureGRPC sync.Once

// CaptureLogs sends what gRPC logs for the whole process through log. gRPC
// allows this only before its first use.
func CaptureLogs(log *safelog.Logger) {
	captureGRPC.Do(func() {
		lines := log.Library("grpc").Std(safelog.Debug).Writer()
		grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, lines, io.Discard))
	})
}

// sdkLog lowers the SDK's levels by one: we log each failure ourselves, with its next step.
type sdkLog struct{ library *safelog.Library }

func (s sdkLog) log(level safelog.Level, message string, pairs []any) {
	s.library.Log(level, append([]any{message}, pairs...)...)
}

func (s sdkLog) Debug(message string, pairs ...any) { s.log(safelog.Debug, message, pairs) }
func (s sdkLog) Info(message string, pairs ...any)  { s.log(safelog.Debug, message, pairs) }
func (s sdkLog) Warn(message string, pairs ...any)  { s.log(safelog.Debug, message, pairs) }
func (s sdkLog) Error(message string, pairs ...any) { s.log(safelog.Warn, message, pairs) }

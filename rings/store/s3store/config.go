package s3store

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
	"unicode"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
)

const (
	defaultRegion  = "us-east-1"
	attempts       = 4
	connectTimeout = 10 * time.Second
	replyTimeout   = 2 * time.Minute
)

var (
	errEndpoint = fault.New("s3_endpoint", "the S3 endpoint is not a server's URL",
		"write s3.endpoint as https://host or https://host:port, with no bucket, path or password")
	errPlaintext = fault.New("s3_plaintext", "S3 may be reached without TLS on this machine only",
		"start s3.endpoint with https://")
	errCredentials = fault.New("s3_credentials", "the S3 credentials are incomplete",
		"set s3.access_key_id and s3.secret_key_file")
	errSecret = fault.New("s3_secret", "cannot read the S3 secret key",
		"s3.secret_key_file must name a readable text file that holds the key alone")
	errAuthority = fault.New("s3_authority", "cannot read the S3 server's certificate authority",
		"s3.ca_file must name a readable PEM file; leave it out to trust the system's authorities")
)

// Config says how to reach an S3 server. Nothing else is consulted: no proxy
// variable, credentials file or instance metadata. Redirects are not followed.
type Config struct {
	// Endpoint is https://host[:port], where TLS 1.3 is required, or http:// on loopback.
	Endpoint string `toml:"endpoint"`
	// Region defaults to the one in an AWS endpoint's name, or else to us-east-1.
	Region        string `toml:"region"`
	AccessKeyID   string `toml:"access_key_id"`
	SecretKeyFile string `toml:"secret_key_file" path:"true"`
	// CAFile, if set, holds the only authorities to trust.
	CAFile string `toml:"ca_file" path:"true"`
	// KMSKeyID, if set, asks for SSE-KMS under the key of that id or ARN. A write fails unless its reply confirms it.
	KMSKeyID string `toml:"kms_key_id"`
}

// Open checks cfg and reads its files. The server is first contacted when the store is used.
func Open(cfg Config) (*Store, error) {
	endpoint, err := cfg.endpoint()
	if err != nil {
		return nil, err
	}
	secret, err := cfg.secret()
	if err != nil {
		return nil, err
	}
	transport, err := cfg.transport()
	if err != nil {
		return nil, err
	}
	kms, err := newKMS(cfg.KMSKeyID)
	if err != nil {
		return nil, err
	}
	region := cmp.Or(cfg.Region, s3utils.GetRegionFromURL(*endpoint), defaultRegion)
	core, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds:        credentials.NewStaticV4(cfg.AccessKeyID, secret, ""),
		Secure:       endpoint.Scheme == "https",
		Transport:    keepReplies{transport},
		Region:       region,
		BucketLookup: minio.BucketLookupPath, // a tenant's id stays out of DNS
		MaxRetries:   attempts,
	})
	if err != nil {
		return nil, errEndpoint
	}
	core.SetS3EnableDualstack(false) // it would swap in a host that nobody configured
	return &Store{core: core, transport: transport, region: region, kms: kms, abandonedAfter: abandonedAfter}, nil
}

// endpoint never repeats the URL in an error, since a wrong one may hold a password.
func (cfg Config) endpoint() (*url.URL, error) {
	u, err := url.Parse(cfg.Endpoint)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" ||
		u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errEndpoint
	}
	if u.Scheme == "http" && !pki.IsLoopback(net.JoinHostPort(u.Hostname(), u.Port())) {
		return nil, errPlaintext.About(u.Host)
	}
	return u, nil
}

func (cfg Config) secret() (string, error) {
	if cfg.AccessKeyID == "" || cfg.SecretKeyFile == "" {
		return "", errCredentials
	}
	// The path is not repeated either: it is easy to paste the key in its place.
	data, err := os.ReadFile(cfg.SecretKeyFile)
	if err != nil {
		return "", errSecret.Because(err)
	}
	secret := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if secret == "" || strings.ContainsFunc(secret, unicode.IsControl) {
		return "", errSecret
	}
	return secret, nil
}

func (cfg Config) transport() (*http.Transport, error) {
	security := &tls.Config{MinVersion: tls.VersionTLS13}
	if cfg.CAFile != "" {
		pem, err := os.ReadFile(cfg.CAFile)
		security.RootCAs = x509.NewCertPool()
		if err != nil || !security.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errAuthority.About(cfg.CAFile).Because(err)
		}
	}
	return &http.Transport{
		DialContext:           (&net.Dialer{Timeout: connectTimeout}).DialContext,
		TLSClientConfig:       security,
		TLSHandshakeTimeout:   connectTimeout,
		ResponseHeaderTimeout: replyTimeout,
		IdleConnTimeout:       time.Minute,
		MaxIdleConnsPerHost:   32,
		DisableCompression:    true,
	}, nil
}

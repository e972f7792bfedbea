package harness

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

// UseTemporal points the workstation at an outside server, and returns what starts that.
func (c *Clinic) UseTemporal() func() *Process {
	c.Set("WORKSTATION_TEMPORAL_ADDRESS=" + c.Temporal)
	return func() *Process {
		tls := c.TLS(pki.RoleWorkstation)
		server := Start(c.T, Built(c.T, "temporald"), nil, c.Temporal, c.Path("temporal"), tls.CA, tls.Certificate, tls.Key)
		server.AwaitLog("Temporal started")
		return server
	}
}

// UseMosquitto does the same for the broker, which keeps every message in the folder "broker" for a reader that never returns.
func (c *Clinic) UseMosquitto() func() *Process {
	program, subscriber := testenv.Program(c.T, "mosquitto"), testenv.Program(c.T, "mosquitto_sub")
	c.Set("WORKSTATION_MQTT_ADDRESS=" + c.mqtt)
	tls := c.TLS(pki.RoleWorkstation)
	host, port, _ := net.SplitHostPort(c.mqtt)
	Must(0, os.Mkdir(c.Path("broker"), 0o700))
	// Without "user", a broker started by root could not read the keys. For anyone else it does nothing.
	Must(0, os.WriteFile(c.Path("broker", "settings"), fmt.Appendf(nil,
		"user root\nlistener %s %s\ncafile %s\ncertfile %s\nkeyfile %s\nrequire_certificate true\nuse_identity_as_username true\n"+
			"use_username_as_clientid true\nacl_file %s\npersistence true\npersistence_location %s/\nautosave_interval 1\nlog_type all\n"+
			"queue_qos0_messages true\nmax_queued_messages 0\n",
		port, host, tls.CA, tls.Certificate, tls.Key, c.Path("broker", "acl"), c.Path("broker")), 0o600))
	other := c.TLS(pki.RoleCloud)
	_, reader, readerErr := other.LoadAs(pki.RoleCloud)
	_, station, err := tls.LoadAs(pki.RoleWorkstation)
	Must(0, os.WriteFile(c.Path("broker", "acl"), fmt.Appendf(nil,
		"pattern write ringfence/+/devices/%%u/status\nuser %s\ntopic read ringfence/+/devices/+/status\nuser %s\ntopic read #\n", Must(station, err).ID, Must(reader, readerErr).ID), 0o600))
	return func() *Process {
		server := Start(c.T, program, nil, "-c", c.Path("broker", "settings"))
		server.AwaitLog(" running")
		Start(c.T, subscriber, nil, "-h", host, "-p", port, "--cafile", other.CA, "--cert", other.Certificate, "--key", other.Key,
			"-c", "-i", "reader", "-q", "1", "-t", "#", "-E").WantExit(0)
		return server
	}
}

// UseS3 puts every store there.
func (c *Clinic) UseS3(cfg s3store.Config) {
	for _, store := range []string{"WORKSTATION_RING1", "WORKSTATION_RING2", "WORKSTATION_AUDIT_ARCHIVE", "CLOUD_RING2", "CLOUD_RING3"} {
		c.Set(store+"_FOLDER=", store+"_S3_ENDPOINT="+cfg.Endpoint, store+"_S3_ACCESS_KEY_ID="+cfg.AccessKeyID,
			store+"_S3_SECRET_KEY_FILE="+cfg.SecretKeyFile, store+"_S3_CA_FILE="+cfg.CAFile, store+"_S3_KMS_KEY_ID="+cfg.KMSKeyID)
	}
}

// UsePostgres puts the catalog there.
func (c *Clinic) UsePostgres(cfg postgres.Config) {
	const section = "WORKSTATION_CATALOG_POSTGRES_"
	c.Set(section+"ADDRESS="+cfg.Address, section+"USER="+cfg.User, section+"PASSWORD_FILE="+cfg.PasswordFile, section+"TLS_CA_FILE="+cfg.TLS.CA)
}

// AgreeOnRing2 registers the BAA without which no record goes to S3.
func (c *Clinic) AgreeOnRing2(station *Process) {
	station.AwaitLog("workstation started")
	const terms = `{"recipient": "Example Storage", "region": "us-east-1", "scopes": ["ring2"], "from": "2020-01-01T00:00:00Z", "until": "2099-01-01T00:00:00Z"}`
	Must(c.As(c.T, wire.RoleAdmin).Do(c.T.Context(), http.MethodPost, "/v1/destinations/ring2_store/agreements", json.RawMessage(terms)))
}

// UseVault has a role sign in with the policy that "ringfence key policy" prints for like.
func (c *Clinic) UseVault(o Officer, v *vaulttest.Vault, role, like rings.Code) {
	policy := o.Expect(0, "^path ", "", "key", "policy", string(like), c.Access().Tenant.String(), "--mount", v.Mount)
	cfg, prefix := v.Role(policy, time.Hour, time.Hour), strings.ToUpper(string(role))+"_KEYRING_VAULT_"
	c.Set(prefix+"ADDRESS="+cfg.Address, prefix+"MOUNT="+cfg.Mount, prefix+"APPROLE_MOUNT="+cfg.AppRoleMount,
		prefix+"ROLE_ID="+cfg.RoleID, prefix+"SECRET_ID_FILE="+cfg.SecretIDFile, prefix+"CACHE_KEYS=-1")
}

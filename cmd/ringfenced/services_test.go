package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/internal/embedded/temporalserver"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/store/s3store"
	"github.com/ringfence/ringfence/workstation"
)

// asTemporal makes the test binary a Temporal server, until it is killed.
const asTemporal = "RINGFENCE_TEST_AS_TEMPORAL"

func init() {
	if os.Getenv(asTemporal) == "" {
		return
	}
	listen, dir, settings := os.Args[1], os.Args[2], os.Args[3]
	log := safelog.New(os.Stderr, safelog.Info)
	Must(temporalserver.Start(temporalserver.Config{
		Listen: listen, Dir: dir, Namespace: flow.DefaultNamespace, Credentials: Must(Must(workstation.LoadConfig(settings)).TLS.Load()), Log: log,
	}))
	log.Info("Temporal started")
	time.Sleep(time.Hour)
	os.Exit(1)
}

// useTemporal points the workstation at an outside server, and returns what starts that.
func (c *clinic) useTemporal() func() *process {
	c.set("WORKSTATION_TEMPORAL_ADDRESS=" + c.temporal)
	return func() *process {
		server := ringfenced(c.t, []string{asTemporal + "=1"}, c.temporal, c.path("temporal"), c.Settings(pki.RoleWorkstation))
		server.awaitLog("Temporal started")
		return server
	}
}

// useMosquitto does the same for the broker, which keeps every message in the folder "broker" for a reader that never returns.
func (c *clinic) useMosquitto() func() *process {
	program, subscriber := testenv.Program(c.t, "mosquitto"), testenv.Program(c.t, "mosquitto_sub")
	c.set("WORKSTATION_MQTT_ADDRESS=" + c.mqtt)
	tls := Must(workstation.LoadConfig(c.Settings(pki.RoleWorkstation))).TLS
	host, port, _ := net.SplitHostPort(c.mqtt)
	Must(0, os.Mkdir(c.path("broker"), 0o700))
	// Without "user", a broker started by root could not read the keys. For anyone else it does nothing.
	Must(0, os.WriteFile(c.path("broker", "settings"), fmt.Appendf(nil,
		"user root\nlistener %s %s\ncafile %s\ncertfile %s\nkeyfile %s\nrequire_certificate true\nuse_identity_as_username true\n"+
			"use_username_as_clientid true\nacl_file %s\npersistence true\npersistence_location %s/\nautosave_interval 1\nlog_type all\n"+
			"queue_qos0_messages true\nmax_queued_messages 0\n",
		port, host, tls.CA, tls.Certificate, tls.Key, c.path("broker", "acl"), c.path("broker")), 0o600))
	other := Must(cloud.LoadConfig(c.Settings(pki.RoleCloud))).TLS
	_, reader, readerErr := other.LoadAs(pki.RoleCloud)
	_, station, err := tls.LoadAs(pki.RoleWorkstation)
	Must(0, os.WriteFile(c.path("broker", "acl"), fmt.Appendf(nil,
		"pattern write ringfence/+/devices/%%u/status\nuser %s\ntopic read ringfence/+/devices/+/status\nuser %s\ntopic read #\n", Must(station, err).ID, Must(reader, readerErr).ID), 0o600))
	return func() *process {
		server := start(c.t, program, nil, "-c", c.path("broker", "settings"))
		server.awaitLog(" running")
		start(c.t, subscriber, nil, "-h", host, "-p", port, "--cafile", other.CA, "--cert", other.Certificate, "--key", other.Key,
			"-c", "-i", "reader", "-q", "1", "-t", "#", "-E").wantExit(0)
		return server
	}
}

func (c *clinic) useS3(cfg s3store.Config) {
	for _, store := range []string{"WORKSTATION_RING1", "WORKSTATION_RING2", "WORKSTATION_AUDIT_ARCHIVE", "CLOUD_RING2", "CLOUD_RING3"} {
		c.set(store+"_FOLDER=", store+"_S3_ENDPOINT="+cfg.Endpoint, store+"_S3_ACCESS_KEY_ID="+cfg.AccessKeyID,
			store+"_S3_SECRET_KEY_FILE="+cfg.SecretKeyFile, store+"_S3_CA_FILE="+cfg.CAFile, store+"_S3_KMS_KEY_ID="+cfg.KMSKeyID)
	}
}

func (c *clinic) usePostgres(cfg postgres.Config) {
	const section = "WORKSTATION_CATALOG_POSTGRES_"
	c.set(section+"ADDRESS="+cfg.Address, section+"USER="+cfg.User, section+"PASSWORD_FILE="+cfg.PasswordFile, section+"TLS_CA_FILE="+cfg.TLS.CA)
}

// agreeOnRing2 registers the BAA without which no record goes to S3.
func (c *clinic) agreeOnRing2(station *process) {
	station.awaitLog("workstation started")
	const terms = `{"recipient": "Example Storage", "region": "us-east-1", "scopes": ["ring2"], "from": "2020-01-01T00:00:00Z", "until": "2099-01-01T00:00:00Z"}`
	Must(c.as(c.t, wire.RoleAdmin).Do(c.t.Context(), http.MethodPost, "/v1/destinations/ring2_store/agreements", json.RawMessage(terms)))
}

// enrolEdge adds an edge to the workstation that o administers, and returns its settings file.
func enrolEdge(o officer, program string) string {
	words, dir := strings.Fields(o.expect(0, "enrol", "", "device", "token")), filepath.Join(o.t.TempDir(), "edge")
	first := max(0, len(words)-6)
	start(o.t, program, nil, append(words[first:len(words)-1], dir)...).wantExit(0)
	return filepath.Join(dir, "edge.toml")
}

// verifiedLog returns the audit export, once the command that an inspector would use has accepted it.
func verifiedLog(o officer, key string) []byte {
	export := o.expect(0, "end of export", "", "audit", "export")
	o.expect(0, "", export, "audit", "verify", "-", "--key", key)
	return bytes.TrimSpace([]byte(export))
}

package devices

import (
	"bytes"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// It runs the files of deploy/mosquitto as they are shipped, but for their paths.
func TestMosquittoKeepsEachDeviceToItsOwnTopicAndCutsOffARevokedOne(t *testing.T) {
	broker, publish := testenv.Program(t, "mosquitto"), testenv.Program(t, "mosquitto_pub")
	plugins := Must(filepath.Glob("/usr/lib/*/mosquitto_dynamic_security.so"))
	if len(plugins) == 0 {
		t.Skip("needs Mosquitto's dynamic security plugin")
	}
	board, dir, address := newBoard(t), t.TempDir(), testenv.FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	write := func(name string, content []byte) string {
		Must(0, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		return filepath.Join(dir, name)
	}
	tenant, station, lost, other := board.Site.Tenant, board.Site.Device, rings.NewID(), rings.NewID()
	files := map[rings.ID]pki.Files{}
	for id, prefix := range map[rings.ID]string{station: "", lost: "a-", other: "b-"} {
		pair := Must(board.Authority.Issue(pki.Identity{Tenant: tenant, Role: pki.RoleWorkstation, ID: id}, host))
		files[id] = pki.Files{CA: write("ca.pem", board.Authority.Certificate), Certificate: write(prefix+"cert.pem", pair.Certificate), Key: write(prefix+"key.pem", pair.Key)}
	}
	here := strings.NewReplacer("/etc/mosquitto/ringfence", dir, "/var/lib/mosquitto", dir, "listener 8883", "listener "+port+" "+host,
		"WORKSTATION_ID", station.String(), "TENANT", tenant.String())
	startBroker := func() (stop func()) {
		for _, name := range []string{"acl", "dynamic-security.json", "ringfence.conf"} {
			text := here.Replace(string(Must(os.ReadFile("../../../../deploy/mosquitto/" + name))))
			// Without "user", a broker started by root could not read the keys.
			write(name, regexp.MustCompile(`(?m)^plugin .*`).ReplaceAll([]byte(text), []byte("user root\nplugin "+plugins[0])))
		}
		ctx, cancel := context.WithCancel(t.Context())
		server := exec.CommandContext(ctx, broker, "-c", filepath.Join(dir, "ringfence.conf"))
		Must(0, server.Start())
		stop = func() { cancel(); _ = server.Wait() }
		t.Cleanup(stop)
		return stop
	}
	send := func(as, about rings.ID) bool {
		said, err := exec.CommandContext(t.Context(), publish, "-h", host, "-p", port, "--cafile", files[as].CA, "--cert", files[as].Certificate, "--key", files[as].Key,
			"-V", "5", "-q", "1", "-t", wire.StatusTopic(tenant, about), "-m", `{"version": 1, "backlog": 4}`).CombinedOutput()
		return err == nil && !bytes.Contains(said, []byte("Not authorized"))
	}
	linkOf := func(id rings.ID) mqttlink.Link {
		credentials, _, err := files[id].LoadAs(pki.RoleWorkstation)
		return mqttlink.Link{Address: address, TLS: Must(credentials, err).Client(), ClientID: id, Log: safelog.Discard()}
	}
	stopBroker := startBroker()
	board.Mosquitto = NewMosquitto()
	board.Disconnect = board.Mosquitto.Disconnect
	var following task.Group
	following.Go(func() error { return board.Follow(t.Context(), linkOf(station), tenant) })
	t.Cleanup(func() { Must(0, following.Wait()) })

	testenv.Eventually(t, "the workstation reads a device's own status", func() bool {
		return send(lost, lost) && slices.ContainsFunc(board.Devices(), func(d wire.Device) bool { return d.Status.Backlog == 4 })
	})
	if send(lost, other) {
		t.Error("a device wrote another's status")
	}

	// A connection that is open at the revocation is ended.
	connection := Must(linkOf(lost).Dial(t.Context()))
	defer connection.Close()
	const connect, acknowledgementSize = "\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01d", 4
	Must(connection.Write([]byte(connect)))
	acknowledgement := make([]byte, acknowledgementSize)
	if Must(connection.Read(acknowledgement)); acknowledgement[3] != 0 {
		t.Fatalf("the broker answered %x", acknowledgement)
	}
	Must(0, board.Revoke(t.Context(), board.Site.System(), lost))
	Must(0, connection.SetReadDeadline(time.Now().Add(3*time.Minute))) // only ends a hung test
	if _, err := connection.Read(acknowledgement); err == nil || os.IsTimeout(err) {
		t.Errorf("the connection gave %v", err)
	}
	if send(lost, lost) || !send(other, other) {
		t.Error("the revoked device can publish, or the other cannot")
	}

	stopBroker()
	startBroker()
	testenv.Eventually(t, "a broker that has lost its file is told again", func() bool { return send(other, other) && !send(lost, lost) })
}

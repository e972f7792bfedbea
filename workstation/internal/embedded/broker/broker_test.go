package broker

import (
	"errors"
	"sync"
	"testing"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

var revoked sync.Map

func isRevoked(id rings.ID) bool { _, found := revoked.Load(id); return found }

func start(t *testing.T, site pkitest.Site, listen string) (*Broker, error) {
	credentials, _ := site.Machine(t, pki.RoleWorkstation)
	running, err := Start(Config{Listen: listen, Dir: t.TempDir(), Tenant: site.Tenant, Credentials: credentials, IsRevoked: isRevoked, Log: safelog.Discard()})
	if err == nil {
		t.Cleanup(func() { _ = running.Stop() })
	}
	return running, err
}

func connect(t *testing.T, running *Broker, site pkitest.Site, role rings.Code) (mqtt.Client, pki.Identity, error) {
	credentials, identity := site.Machine(t, role)
	client := mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tls://" + running.Address).
		SetTLSConfig(credentials.Client()).SetClientID(identity.ID.String()).SetAutoReconnect(false))
	t.Cleanup(func() { client.Disconnect(0) })
	token := client.Connect()
	token.Wait()
	return client, identity, token.Error()
}

func TestARevokedDeviceIsThrownOffAndKeptOut(t *testing.T) {
	site := pkitest.NewSite(t)
	running, err := start(t, site, "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	edge, device, edgeErr := connect(t, running, site, pki.RoleEdge)
	other, _, otherErr := connect(t, running, site, pki.RoleEdge)
	revoked.Store(device.ID, true)
	if err := errors.Join(edgeErr, otherErr, running.Disconnect(device.ID)); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the device is thrown off", func() bool { return !edge.IsConnected() })
	options := edge.OptionsReader()
	again := mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tls://" + running.Address).SetTLSConfig(options.TLSConfig()).SetClientID("again")).Connect()
	if again.Wait(); again.Error() == nil || !other.IsConnectionOpen() {
		t.Errorf("coming back gave %v, and the other device is connected: %v", again.Error(), other.IsConnectionOpen())
	}
}

func TestADeviceSpeaksForItselfAlone(t *testing.T) {
	site := pkitest.NewSite(t)
	running, err := start(t, site, "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	station, _, stationErr := connect(t, running, site, pki.RoleWorkstation)
	edge, device, edgeErr := connect(t, running, site, pki.RoleEdge)
	if err := errors.Join(stationErr, edgeErr); err != nil {
		t.Fatal(err)
	}
	heard := make(chan string, 2)
	station.Subscribe(wire.StatusFilter(site.Tenant), 1, func(_ mqtt.Client, m mqtt.Message) { heard <- string(m.Payload()) }).Wait()

	// One connection keeps its order, so the forgery would be heard first.
	edge.Publish(wire.StatusTopic(site.Tenant, rings.NewID()), 0, false, "forged").Wait()
	edge.Publish(wire.StatusTopic(site.Tenant, device.ID), 0, false, "own").Wait()
	if got := <-heard; got != "own" {
		t.Errorf("heard %q", got)
	}
	eavesdrop := edge.Subscribe(wire.StatusFilter(site.Tenant), 0, nil)
	if eavesdrop.Wait(); eavesdrop.(*mqtt.SubscribeToken).Result()[wire.StatusFilter(site.Tenant)] != 0x80 {
		t.Error("an edge may listen to the others")
	}

	otherTenant := site
	otherTenant.Tenant = rings.NewID()
	if _, _, err := connect(t, running, otherTenant, pki.RoleEdge); err == nil {
		t.Error("another tenant's edge was admitted")
	}
	if _, _, err := connect(t, running, site, pki.RoleCloud); err == nil {
		t.Error("the cloud was admitted")
	}
	if _, err := start(t, site, running.Address); !errors.Is(err, errStart) {
		t.Errorf("on a taken port: %v", err)
	}
}

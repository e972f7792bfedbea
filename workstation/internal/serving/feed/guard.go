package feed

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
)

const connectTime = 5 * time.Second

var (
	// ErrPrivate reports an address that a webhook may not have.
	ErrPrivate = fault.New("private_address", "the webhook's address is not a public one", "use a public address, or add its network to webhooks.allow")
	errSetting = fault.New("bad_setting", "webhooks.allow lists networks such as 10.1.0.0/16",
		"correct it in the workstation's settings file")
)

// Config is the section [webhooks] of the settings.
type Config struct {
	// Allow lists the private networks that a webhook may be in.
	Allow  []string `toml:"allow"`
	CAFile string   `toml:"ca_file" path:"true"`
}

// notPublic are the special ranges that package netip has no word for, and those that carry an IPv4 address inside.
var notPublic = []string{
	"0.0.0.0/8", "100.64.0.0/10", "168.63.129.16/32", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4",
	"::/96", "::ffff:0:0:0/96", "64:ff9b::/96", "64:ff9b:1::/48", "100::/64", "2001::/23", "2001:db8::/32", "2002::/16", "fec0::/10",
}

// A guard dials the very addresses that it has checked, so a name cannot be pointed elsewhere in between.
type guard struct {
	allowed []netip.Prefix
	resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
}

func (g *guard) admits(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	if slices.ContainsFunc(g.allowed, func(network netip.Prefix) bool { return network.Contains(address) }) {
		return true
	}
	return address.IsGlobalUnicast() && !address.IsPrivate() &&
		!slices.ContainsFunc(notPublic, func(network string) bool { return netip.MustParsePrefix(network).Contains(address) })
}

func (g *guard) dialContext(ctx context.Context, network, hostAndPort string) (connection net.Conn, err error) {
	host, port, _ := net.SplitHostPort(hostAndPort)
	ctx, cancel := context.WithTimeout(ctx, connectTime)
	defer cancel()
	addresses, err := g.resolve(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	if len(addresses) == 0 || slices.ContainsFunc(addresses, func(address netip.Addr) bool { return !g.admits(address) }) {
		return nil, ErrPrivate
	}
	for _, address := range addresses {
		if connection, err = g.dial(ctx, network, net.JoinHostPort(address.Unmap().String(), port)); err == nil {
			break
		}
	}
	return connection, err
}

func (cfg Config) client() (*http.Client, *guard, error) {
	g := &guard{resolve: net.DefaultResolver.LookupNetIP, dial: new(net.Dialer).DialContext}
	for _, text := range cfg.Allow {
		network, err := netip.ParsePrefix(text)
		if address, isOne := netip.ParseAddr(text); isOne == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return nil, nil, errSetting
		}
		g.allowed = append(g.allowed, network)
	}
	web, err := pki.OutsideClient(cfg.CAFile, g.dialContext)
	return web, g, err
}

package dimse

import (
	"errors"
	"net"
	"net/netip"
	"strings"
)

// LongestTitle is the length of an AE title, at most.
const LongestTitle = 16

// A Caller is a machine that may open an association.
type Caller struct {
	// Title is its calling AE title.
	Title string `toml:"title"`
	// From, if set, is where it must call from.
	From Network `toml:"from"`
	// ReportTo, if set, is the host:port at which it takes Storage Commitment
	// reports. Otherwise they go back over the association that asked.
	ReportTo string `toml:"report_to"`
}

// A Network is an IP address or a range of them. The zero Network is everywhere.
type Network struct{ prefix netip.Prefix }

// UnmarshalText reads "192.0.2.7" or "192.0.2.0/24".
func (n *Network) UnmarshalText(text []byte) (err error) {
	if address, err := netip.ParseAddr(string(text)); err == nil {
		n.prefix = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen())
		return nil
	}
	if n.prefix, err = netip.ParsePrefix(string(text)); err != nil {
		return errors.New("write an IP address, or a range such as 192.0.2.0/24")
	}
	return nil
}

// MarshalText lets a change of the setting be noticed.
func (n Network) MarshalText() ([]byte, error) { return n.prefix.MarshalText() }

func (n Network) contains(remote net.Addr) bool {
	if !n.prefix.IsValid() {
		return true
	}
	address, err := netip.ParseAddrPort(remote.String())
	return err == nil && n.prefix.Contains(address.Addr().Unmap().WithZone(""))
}

// admit finds the caller in the server's list.
func (s *Server) admit(proposed request, socket net.Conn) (Caller, error) {
	called, calling := trimTitle(proposed.titles.Reveal()[:LongestTitle]), proposed.calling().Reveal()
	if s.Title != "" && called != strings.TrimSpace(s.Title) {
		return Caller{}, errCalled
	}
	for _, caller := range s.Callers {
		if strings.TrimSpace(caller.Title) == calling && caller.From.contains(socket.RemoteAddr()) {
			return caller, nil
		}
	}
	if len(s.Callers) > 0 {
		return Caller{}, errCalling
	}
	return Caller{}, nil
}

package sitefolder

import (
	_ "embed"
	"errors"
	"net"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/internal/setup/edgesettings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var (
	//go:embed settings/workstation.toml
	workstationTemplate string
	//go:embed settings/cloud.toml
	cloudTemplate string
	//go:embed settings/setup.toml
	setupTemplate string
)

func writeSettings(s Site, host string, access Access) error {
	type account struct {
		ID          rings.ID
		Role        rings.Code
		TokenSHA256 string
	}
	var accounts []account
	for _, role := range wire.Roles {
		accounts = append(accounts, account{rings.NewID(), role, wire.TokenHash(access.Tokens[role])})
	}
	edge, edgeErr := edgesettings.Values{
		DataDir: "data", URL: "https://" + net.JoinHostPort(host, "8444"), MQTT: net.JoinHostPort(host, "8883"), Inbox: true,
		// A site on loopback is a trial on one machine.
		AllowUnencrypted: pki.IsLoopback(net.JoinHostPort(host, "0")),
	}.Text()
	workstation, workstationErr := settings.Render(workstationTemplate, map[string]any{"Accounts": accounts})
	cloud, cloudErr := settings.Render(cloudTemplate, map[string]any{"Temporal": net.JoinHostPort(host, "7233")})
	err := errors.Join(edgeErr, workstationErr, cloudErr)
	for role, text := range map[rings.Code][]byte{pki.RoleEdge: edge, pki.RoleWorkstation: workstation, pki.RoleCloud: cloud} {
		if err == nil {
			err = durable.WriteFile(s.Settings(role), text)
		}
	}
	return err
}

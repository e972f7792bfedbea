// Package vaultpolicy writes the least that each role needs of Vault.
package vaultpolicy

import (
	"fmt"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

// Cloud returns the policy of a tenant's cloud workers.
func Cloud(mount string, tenant rings.ID) string {
	return use(mount, keyring.Root{Tenant: tenant, Ring: rings.Features})
}

// Workstation returns the policy of a tenant's workstation, which cannot export, retire or delete a key.
func Workstation(mount string, tenant rings.ID) (policy string) {
	for _, root := range []keyring.Root{{Tenant: tenant, Ring: rings.Local}, {Tenant: tenant, Ring: rings.Features}, keyring.AuditRoot(tenant)} {
		policy += use(mount, root) + rule(mount+"/rewrap/"+root.String(), update) +
			rule(mount+"/keys/"+root.String(), `"create", "read", "update"`) + rule(mount+"/keys/"+root.String()+"/rotate", update)
	}
	return policy
}

// With "create" as well, encrypting would make a missing key anew.
const update = `"update"`

func use(mount string, root keyring.Root) string {
	return rule(mount+"/encrypt/"+root.String(), update) + rule(mount+"/decrypt/"+root.String(), update)
}

func rule(path, capabilities string) string {
	return fmt.Sprintf("path %q { capabilities = [%s] }\n", path, capabilities)
}

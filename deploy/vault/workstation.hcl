# Put the tenant's id for TENANT, or have 'ringfence key policy workstation TENANT' print this.
path "transit/encrypt/ring1-TENANT" { capabilities = ["update"] }
path "transit/decrypt/ring1-TENANT" { capabilities = ["update"] }
path "transit/rewrap/ring1-TENANT" { capabilities = ["update"] }
path "transit/keys/ring1-TENANT" { capabilities = ["create", "read", "update"] }
path "transit/keys/ring1-TENANT/rotate" { capabilities = ["update"] }
path "transit/encrypt/ring2-TENANT" { capabilities = ["update"] }
path "transit/decrypt/ring2-TENANT" { capabilities = ["update"] }
path "transit/rewrap/ring2-TENANT" { capabilities = ["update"] }
path "transit/keys/ring2-TENANT" { capabilities = ["create", "read", "update"] }
path "transit/keys/ring2-TENANT/rotate" { capabilities = ["update"] }
path "transit/encrypt/audit-TENANT" { capabilities = ["update"] }
path "transit/decrypt/audit-TENANT" { capabilities = ["update"] }
path "transit/rewrap/audit-TENANT" { capabilities = ["update"] }
path "transit/keys/audit-TENANT" { capabilities = ["create", "read", "update"] }
path "transit/keys/audit-TENANT/rotate" { capabilities = ["update"] }

# Put the tenant's id for TENANT, or have 'ringfence key policy cloud TENANT' print this.
path "transit/encrypt/ring2-TENANT" { capabilities = ["update"] }
path "transit/decrypt/ring2-TENANT" { capabilities = ["update"] }

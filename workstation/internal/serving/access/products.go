package access

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// ErrAddress reports a client that calls from elsewhere than an admin has said.
var ErrAddress = fault.New("address_forbidden", "this client may not call from this address", "ask an admin to add it to the client's allowed_ip_ranges")

// Products lets clients belong to a product.
type Products struct {
	// Find returns one, or catalog.ErrNotFound.
	Find func(context.Context, rings.ID) (wire.Product, error)
	// Web fetches their keys. It reaches only where a webhook could, since an admin gives both addresses.
	Web *http.Client

	verifiers sync.Map // by address, issuer and audience
}

// actorVerifier returns what checks a client's X-Actor-Context, if anything does, and whether each request must have one.
func (c *Control) actorVerifier(ctx context.Context, caller account) (_ *oidc.IDTokenVerifier, required bool, _ error) {
	if caller.ActorIssuer != "" || caller.Product.IsZero() {
		return c.issuers[caller.ActorIssuer], caller.ActorIssuer != "", nil
	}
	product, err := c.Products.Find(ctx, caller.Product)
	if err != nil || product.ActorKeys == "" {
		return nil, false, err
	}
	name := [3]string{product.ActorKeys, product.ActorIssuer, product.ActorAudience}
	known, has := c.Products.verifiers.Load(name)
	if !has {
		known, _ = c.Products.verifiers.LoadOrStore(name, c.verifier(c.Products.Web, Issuer{JWKSURL: name[0], Issuer: name[1], Audience: name[2]}))
	}
	verifier, _ := known.(*oidc.IDTokenVerifier)
	return verifier, !isLab(caller.Scopes), nil
}

func (c *Control) verifier(web *http.Client, issuer Issuer) *oidc.IDTokenVerifier {
	return oidc.NewVerifier(issuer.Issuer, oidc.NewRemoteKeySet(oidc.ClientContext(context.Background(), web), issuer.JWKSURL),
		&oidc.Config{ClientID: issuer.Audience, SupportedSigningAlgs: algorithms, Now: func() time.Time { return c.now() }})
}

// isLab is true of a client that can send histology, and do nothing else.
func isLab(scopes []string) bool { return slices.Equal(scopes, []string{"histology:write"}) }

// checkClient names what is wrong with a client's product and addresses.
func (c *Control) checkClient(ctx context.Context, kind rings.Code, product rings.ID, rights wire.AccountRights) error {
	var wrong wire.Violations
	isClient := kind == wire.AccountClient
	wrong.Unless(isClient || product.IsZero() && len(rights.Addresses) == 0 && rights.IngestionPerMinute == 0, "kind", "must be client, to have a product, addresses or a limit")
	for _, text := range rights.Addresses {
		_, valid := networkOf(text)
		wrong.Unless(valid, "allowed_ip_ranges", "must list addresses or networks, such as 10.1.0.0/16")
	}
	if !product.IsZero() {
		_, err := c.Products.Find(ctx, product)
		wrong.Unless(err == nil, "product_id", "is no product")
		wrong.Unless(rights.Role == wire.RoleClinician, "role", "must be clinician for a product's client")
		wrong.Unless(!slices.ContainsFunc(rights.Scopes, func(scope string) bool { return !slices.Contains(wire.ProductScopes, scope) }),
			"scopes", "has one that would show a product's client more than its cases")
	}
	return wrong.Err()
}

func networkOf(text string) (netip.Prefix, bool) {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen()), true
	}
	network, err := netip.ParsePrefix(text)
	return network, err == nil
}

// MayCallFrom reports whether an account may be used from the other end of a connection. No header is believed.
func (c *Control) MayCallFrom(account rings.ID, remoteAddress string) bool {
	a, _ := c.account(account)
	remote, _ := netip.ParseAddrPort(remoteAddress)
	return len(a.Addresses) == 0 || slices.ContainsFunc(a.Addresses, func(text string) bool {
		network, _ := networkOf(text)
		return network.Contains(remote.Addr().Unmap().WithZone(""))
	})
}

// Has reports whether a scope is no bar to the principal. A person has them all.
func (p Principal) Has(scope string) bool { return !p.IsClient || slices.Contains(p.Scopes, scope) }

// MayUse reports whether the principal may read, or else write, what belongs to a product.
func (p Principal) MayUse(product rings.ID, reads bool) bool {
	return p.Product.IsZero() || p.Product == product || reads && p.Has(wire.ScopeCrossProduct)
}

// Author returns the principal as the clinical record keeps them.
func (p Principal) Author() wire.Author {
	author := p.author
	if author.Account, author.Name, author.Role = p.ID, cmp.Or(author.Name, p.Name), cmp.Or(author.Role, string(p.Role)); p.IsClient {
		author.Client = p.Account
	}
	return author
}

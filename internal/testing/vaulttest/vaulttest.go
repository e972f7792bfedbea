// Package vaulttest gives a test a Vault: a real one if the environment names
// it, and otherwise a stand-in on loopback that is held to a real one's replies.
package vaulttest

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

// A Vault has a transit engine and an AppRole method that no other test uses.
type Vault struct {
	Address, Mount string

	t       testing.TB
	root    string
	standIn *standIn
}

// Start uses the server at RINGFENCE_TEST_VAULT_ADDR, with the root token in
// RINGFENCE_TEST_VAULT_TOKEN, if that is set. It leaves its mounts and policies there.
func Start(t testing.TB) *Vault {
	t.Helper()
	address := os.Getenv("RINGFENCE_TEST_VAULT_ADDR")
	if address == "" {
		return StartStandIn(t)
	}
	return (&Vault{t: t, Address: address, root: os.Getenv("RINGFENCE_TEST_VAULT_TOKEN")}).prepare()
}

// StartStandIn is for tests that seal the server or take it away.
func StartStandIn(t testing.TB) *Vault {
	t.Helper()
	return serve(t).prepare()
}

func serve(t testing.TB) *Vault {
	v := &Vault{t: t, root: rand.Text()}
	v.standIn = newStandIn(v.root)
	server := httptest.NewServer(v.standIn)
	t.Cleanup(server.Close)
	v.Address = server.URL
	return v
}

func (v *Vault) prepare() *Vault {
	v.Mount = "test-" + rings.NewID().String()
	v.Post("sys/mounts/"+v.Mount, Fields{"type": "transit"})
	v.Post("sys/auth/"+v.Mount, Fields{"type": "approle"})
	return v
}

// Fields is a JSON object.
type Fields = map[string]any

func (v *Vault) send(token, method, path string, request Fields) (status int, reply Fields) {
	v.t.Helper()
	body, _ := json.Marshal(request)
	call, _ := http.NewRequestWithContext(v.t.Context(), method, v.Address+path, bytes.NewReader(body))
	call.Header.Set("X-Vault-Token", token)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(call)
	if err != nil {
		v.t.Fatal(err)
	}
	defer response.Body.Close()
	_ = json.NewDecoder(response.Body).Decode(&reply) // some replies have no body
	return response.StatusCode, reply
}

// Post calls a path below /v1/ as root, and fails the test if that is refused.
func (v *Vault) Post(path string, request Fields) Fields {
	v.t.Helper()
	status, reply := v.send(v.root, http.MethodPost, "/v1/"+path, request)
	if status >= http.StatusMultipleChoices {
		v.t.Fatalf("%s: %d %v", path, status, reply)
	}
	return reply
}

// Role returns the settings of a new AppRole with a policy. Its tokens last for life, and can be renewed up to limit.
func (v *Vault) Role(policy string, life, limit time.Duration) keyring.VaultConfig {
	v.t.Helper()
	name := rings.NewID().String()
	path := "auth/" + v.Mount + "/role/" + name
	v.Post("sys/policies/acl/"+name, Fields{"policy": policy})
	v.Post(path, Fields{"role_id": name, "token_policies": []string{name}, "token_ttl": life.String(), "token_max_ttl": limit.String()})
	secret := v.Post(path+"/secret-id", Fields{})["data"].(Fields)["secret_id"].(string)
	return keyring.VaultConfig{Address: v.Address, Mount: v.Mount, AppRoleMount: v.Mount, RoleID: name, SecretIDFile: v.file(secret)}
}

// Token is [Vault.Role] for a sign-in by token.
func (v *Vault) Token(policy string, life, limit time.Duration) keyring.VaultConfig {
	v.t.Helper()
	role := v.Role(policy, life, limit)
	secret, _ := os.ReadFile(role.SecretIDFile)
	auth := v.Post("auth/"+v.Mount+"/login", Fields{"role_id": role.RoleID, "secret_id": string(bytes.TrimSpace(secret))})["auth"].(Fields)
	return keyring.VaultConfig{Address: v.Address, Mount: v.Mount, TokenFile: v.file(auth["client_token"].(string))}
}

func (v *Vault) file(secret string) string {
	path := filepath.Join(v.t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(secret+"\n"), 0o600); err != nil {
		v.t.Fatal(err)
	}
	return path
}

// SetSealed seals or unseals the stand-in.
func (v *Vault) SetSealed(sealed bool) { v.standIn.sealed.Store(sealed) }

// SetAway has the stand-in drop every connection, or answer again.
func (v *Vault) SetAway(away bool) { v.standIn.away.Store(away) }

// Requests counts what the stand-in has been asked.
func (v *Vault) Requests() int64 { return v.standIn.requests.Load() }

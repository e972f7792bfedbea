package vaulttest

import (
	"crypto/rand"
	"encoding/json"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// standIn is the part of Vault that is not the transit engine: the seal, mounts, policies, AppRole and tokens.
type standIn struct {
	sealed, away atomic.Bool
	requests     atomic.Int64

	mu       sync.Mutex
	root     string
	engines  map[string]engine
	policies map[string]string
	roles    map[string]*role
	tokens   map[string]*token
}

type role struct {
	name, id, secret string
	policies         []string
	life, limit      time.Duration
}

type token struct {
	*role
	made, expires time.Time
}

// A request has every field that the stand-in knows.
type request struct {
	item
	Type, Policy   string
	Derived        bool
	Batch          []item   `json:"batch_input"`
	PartialFailure int      `json:"partial_failure_response_code"`
	Oldest         int      `json:"min_decryption_version"`
	Deletable      bool     `json:"deletion_allowed"`
	DisableUpsert  bool     `json:"disable_upsert"`
	RoleID         string   `json:"role_id"`
	SecretID       string   `json:"secret_id"`
	Policies       []string `json:"token_policies"`
	Life           string   `json:"token_ttl"`
	Limit          string   `json:"token_max_ttl"`
}

type reply struct {
	status int
	body   Fields
}

var done = reply{status: http.StatusNoContent}

func refusal(status int, reasons ...string) reply {
	return reply{status, Fields{"errors": append([]string{}, reasons...)}}
}

func answer(data, auth any) reply {
	return reply{http.StatusOK, Fields{
		"request_id": rand.Text(), "lease_id": "", "renewable": false, "lease_duration": 0,
		"data": data, "wrap_info": nil, "warnings": nil, "auth": auth,
	}}
}

func newStandIn(root string) *standIn {
	return &standIn{root: root, engines: map[string]engine{}, policies: map[string]string{}, roles: map[string]*role{}, tokens: map[string]*token{}}
}

func (s *standIn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.requests.Add(1); s.away.Load() {
		panic(http.ErrAbortHandler)
	}
	var in request
	_ = json.NewDecoder(r.Body).Decode(&in) // a read has no body
	s.mu.Lock()
	out := s.admit(r.Header.Get("X-Vault-Token"), r.Method, strings.TrimPrefix(r.URL.Path, "/v1/"), in)
	s.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	if w.WriteHeader(out.status); out.body != nil {
		_ = json.NewEncoder(w).Encode(out.body)
	}
}

func (s *standIn) admit(secret, method, path string, in request) reply {
	caller := s.tokens[secret]
	switch {
	case s.sealed.Load() && path == "sys/health":
		return reply{http.StatusServiceUnavailable, Fields{
			"initialized": true, "sealed": true, "standby": true, "performance_standby": false, "version": "stand-in",
			"replication_performance_mode": "unknown", "replication_dr_mode": "unknown", "server_time_utc": time.Now().Unix(),
		}}
	case s.sealed.Load():
		return refusal(http.StatusServiceUnavailable, "Vault is sealed")
	case strings.HasPrefix(path, "auth/") && strings.HasSuffix(path, "/login"):
		return s.login(in)
	case secret == s.root:
	case caller == nil || time.Now().After(caller.expires):
		return refusal(http.StatusForbidden, "permission denied")
	case path == "auth/token/renew-self":
		return caller.extend(secret)
	case !s.permits(caller, method, path):
		return refusal(http.StatusForbidden, "1 error occurred:\n\t* permission denied\n\n")
	}
	return s.route(method, strings.Split(path, "/"), in)
}

var policyRule = regexp.MustCompile(`path "([^"]+)" *\{ *capabilities *= *\[([^]]*)\]`)

func (s *standIn) permits(caller *token, method, path string) bool {
	needed := map[string]string{http.MethodGet: "read", http.MethodDelete: "delete", http.MethodPut: "update", http.MethodPost: "update"}[method]
	return slices.ContainsFunc(caller.policies, func(name string) bool {
		return slices.ContainsFunc(policyRule.FindAllStringSubmatch(s.policies[name], -1), func(rule []string) bool {
			return rule[1] == path && strings.Contains(rule[2], needed)
		})
	})
}

func (s *standIn) route(method string, path []string, in request) reply {
	name, starts := path[len(path)-1], func(parts ...string) bool { return len(path) >= len(parts) && slices.Equal(path[:len(parts)], parts) }
	switch {
	case starts("sys", "mounts"):
		s.engines[name] = engine{}
	case starts("sys", "auth"):
	case starts("sys", "policies"):
		s.policies[name] = in.Policy
	case starts("sys", "seal"):
		s.sealed.Store(true)
	case starts("auth") && name == "secret-id":
		return answer(Fields{"secret_id": s.roles[path[len(path)-2]].secret}, nil)
	case starts("auth") && len(path) == 4:
		life, _ := time.ParseDuration(in.Life)
		limit, _ := time.ParseDuration(in.Limit)
		s.roles[name] = &role{name, in.RoleID, rand.Text(), in.Policies, life, limit}
	case s.engines[path[0]] != nil && len(path) >= 3:
		return s.engines[path[0]].serve(method, path[1:], in)
	default:
		return refusal(http.StatusNotFound, "no handler for route")
	}
	return done
}

func (s *standIn) login(in request) reply {
	for _, r := range s.roles {
		if r.id == in.RoleID && r.secret == in.SecretID {
			secret := rand.Text()
			s.tokens[secret] = &token{role: r, made: time.Now()}
			return s.tokens[secret].extend(secret)
		}
	}
	return refusal(http.StatusBadRequest, "invalid role or secret ID")
}

func (t *token) extend(secret string) reply {
	life := min(t.life, t.limit-time.Since(t.made))
	t.expires = time.Now().Add(life)
	policies := append([]string{"default"}, t.policies...)
	return answer(nil, Fields{
		"client_token": secret, "accessor": rand.Text(), "entity_id": rand.Text(), "policies": policies, "token_policies": policies,
		"metadata": Fields{"role_name": t.name}, "lease_duration": math.Floor(life.Seconds()), "renewable": true,
		"token_type": "service", "orphan": true, "mfa_requirement": nil, "num_uses": 0,
	})
}

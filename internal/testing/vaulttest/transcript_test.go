package vaulttest

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// No two servers agree on these values, so only their presence is compared.
var (
	volatile = regexp.MustCompile(`"(request_id|client_token|accessor|entity_id|version|server_time_utc|[0-9]+)":("[^"]+"|[0-9]+)`)
	secrets  = regexp.MustCompile(`(vault:v[0-9]+:)[A-Za-z0-9+/]{80}"|("key_version":[0-9]+,"plaintext":")[^"]{44}"`)
)

func comparableForm(reply Fields) string {
	text, _ := json.Marshal(reply)
	return secrets.ReplaceAllString(volatile.ReplaceAllString(string(text), `"$1":_`), `$1$2"`)
}

func TestTheStandInRepliesAsARealServerDid(t *testing.T) {
	transcript, err := os.ReadFile(testenv.Shared(t, "vault", "transcript.jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	v := serve(t)
	var ours []string // each value of the real server's, then the stand-in's in its place
	var token string
	var replayed int
	for line := range strings.Lines(string(transcript)) {
		var step struct {
			Case, Method, Path string
			Status             int
			Request, Response  Fields
		}
		if err := json.Unmarshal([]byte(strings.NewReplacer(ours...).Replace(line)), &step); err != nil {
			t.Fatal(err)
		}
		// The transcript does not record the tokens that were sent.
		caller := v.root
		switch step.Case {
		case "renew", "a Ring 2 token asks for the Ring 1 key":
			caller = token
		case "unknown token":
			caller = "unknown"
		}
		status, reply := v.send(caller, step.Method, step.Path, step.Request)
		if got, want := comparableForm(reply), comparableForm(step.Response); status != step.Status || got != want {
			t.Fatalf("%s:\n got %d %s\nwant %d %s", step.Case, status, got, step.Status, want)
		}
		switch replayed++; step.Case {
		case "encrypt", "rewrap":
			ours = append(ours, step.Response["data"].(Fields)["ciphertext"].(string), reply["data"].(Fields)["ciphertext"].(string))
		case "role":
			role := v.standIn.roles["cloud"]
			ours = append(ours, "ROLE_ID", role.id, "SECRET_ID", role.secret)
		case "approle login":
			token = reply["auth"].(Fields)["client_token"].(string)
		}
	}
	if !v.standIn.sealed.Load() {
		t.Errorf("the transcript ended after %d steps, before the seal", replayed)
	}
}

package vaulttest

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// An engine is one mount of the transit engine. Encrypting never makes a key in it.
type engine map[string]*key

type key struct {
	name               string
	versions           []rings.Key
	oldest             int
	derived, deletable bool
}

type item struct {
	Plaintext, Context []byte
	Ciphertext         string
}

func (e engine) serve(method string, path []string, in request) reply {
	operation, k := path[0], e[path[len(path)-1]]
	switch {
	case operation == "config":
		return answer(Fields{"disable_upsert": in.DisableUpsert}, nil)
	case operation == "keys":
		return e.manage(method, path[1], strings.Join(path[2:], "/"), in)
	case k == nil:
		return refusal(http.StatusBadRequest, "encryption key not found")
	case in.Batch != nil:
		return k.batch(operation, in)
	}
	data, problem := k.use(operation, in.item)
	if problem != "" {
		return refusal(http.StatusBadRequest, problem)
	}
	return answer(data, nil)
}

func (e engine) manage(method, name, action string, in request) reply {
	k := e[name]
	switch {
	case k == nil && (method == http.MethodGet || method == http.MethodDelete || action != ""):
		return refusal(http.StatusNotFound)
	case k == nil:
		k = &key{name: name, versions: []rings.Key{rings.NewKey()}, oldest: 1, derived: in.Derived}
		e[name] = k
	case method == http.MethodDelete && !k.deletable:
		return refusal(http.StatusBadRequest, "error deleting policy "+name+": deletion is not allowed for this key")
	case method == http.MethodDelete:
		delete(e, name)
		return done
	case action == "rotate":
		k.versions = append(k.versions, rings.NewKey())
	case action == "config":
		k.oldest, k.deletable = cmp.Or(in.Oldest, k.oldest), k.deletable || in.Deletable
	}
	made := Fields{}
	for version := k.oldest; version <= len(k.versions); version++ {
		made[strconv.Itoa(version)] = time.Now().Unix()
	}
	return answer(Fields{
		"name": k.name, "type": "aes256-gcm96", "kdf": "hkdf_sha256", "derived": k.derived, "deletion_allowed": k.deletable,
		"keys": made, "latest_version": len(k.versions), "min_decryption_version": k.oldest,
		"min_available_version": 0, "min_encryption_version": 0, "auto_rotate_period": 0,
		"allow_plaintext_backup": false, "convergent_encryption": false, "exportable": false, "imported_key": false, "soft_deleted": false,
		"supports_decryption": true, "supports_derivation": true, "supports_encryption": true, "supports_signing": false,
	}, nil)
}

func (k *key) batch(operation string, in request) reply {
	var results []Fields
	status := http.StatusOK
	for _, one := range in.Batch {
		data, problem := k.use(operation, one)
		if problem != "" {
			data, status = Fields{"plaintext": "", "error": problem}, cmp.Or(in.PartialFailure, http.StatusBadRequest)
		}
		data["reference"] = ""
		results = append(results, data)
	}
	return reply{status, answer(Fields{"batch_results": results}, nil).body}
}

func (k *key) use(operation string, in item) (data Fields, problem string) {
	switch {
	case !k.derived:
		in.Context = nil
	case len(in.Context) == 0:
		return nil, "missing 'context' for key derivation; the key was created using a derived key, which means additional, " +
			"per-request information must be included in order to perform operations with the key"
	}
	switch operation {
	case "datakey":
		in.Plaintext = rings.NewKey().Reveal()
	case "decrypt", "rewrap":
		if in.Plaintext, problem = k.decrypt(in); problem != "" || operation == "decrypt" {
			return Fields{"plaintext": in.Plaintext}, problem
		}
	}
	latest := len(k.versions)
	ciphertext := sealed.Encrypt(k.versions[latest-1], in.Plaintext, string(in.Context))[1:] // Vault has no version byte
	data = Fields{"ciphertext": fmt.Sprintf("vault:v%d:%s", latest, base64.StdEncoding.EncodeToString(ciphertext)), "key_version": latest}
	if operation == "datakey" {
		data["plaintext"] = in.Plaintext
	}
	return data, ""
}

func (k *key) decrypt(in item) (plaintext []byte, problem string) {
	var version int
	var encoded string
	_, err := fmt.Sscanf(in.Ciphertext, "vault:v%d:%s", &version, &encoded)
	ciphertext, _ := base64.StdEncoding.DecodeString(encoded)
	switch {
	case err != nil:
		return nil, "invalid ciphertext: no prefix"
	case version > len(k.versions):
		return nil, "invalid ciphertext: version is too new"
	case version < k.oldest:
		return nil, "ciphertext or signature version is disallowed by policy (too old)"
	}
	if plaintext, err = sealed.Decrypt(k.versions[version-1], append([]byte{1}, ciphertext...), string(in.Context)); err != nil {
		return nil, "cipher: message authentication failed"
	}
	return plaintext, ""
}

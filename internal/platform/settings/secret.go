package settings

import (
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errSecret = fault.New("secret_file", "cannot read a secret from the file in a setting",
	"it must name a readable UTF-8 text file that holds the secret alone, on one line")

// Secret reads the file that the setting key names. No error repeats the path, since it is easy to paste the secret in its place.
func Secret(path, key string) (string, error) {
	data, err := os.ReadFile(path)
	secret := strings.TrimSpace(strings.TrimPrefix(string(data), "\ufeff"))
	if err != nil || secret == "" || !utf8.ValidString(secret) || strings.ContainsFunc(secret, unicode.IsControl) {
		return "", errSecret.About(key).Because(err)
	}
	return secret, nil
}

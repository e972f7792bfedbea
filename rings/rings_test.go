package rings

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func FuzzParseID(f *testing.F) {
	for _, seed := range []string{NewID().String(), "", "../../etc/passwd", strings.Repeat("g", 32), strings.Repeat("A", 32)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		id, err := ParseID(text)
		if err == nil && id.String() != strings.ToLower(text) {
			t.Errorf("ParseID(%q) = %s", text, id)
		}
		if err != nil && !id.IsZero() {
			t.Errorf("ParseID(%q) failed, yet gave %s", text, id)
		}
	})
}

func TestRefNamesItsBucketAndKey(t *testing.T) {
	var ref Ref
	text := `{"tenant":"000102030405060708090a0b0c0d0e0f","ring":2,"id":"ffeeddccbbaa99887766554433221100"}`
	if err := json.Unmarshal([]byte(text), &ref); err != nil {
		t.Fatal(err)
	}
	if got, want := ref.String(), "ring2-000102030405060708090a0b0c0d0e0f/ffeeddccbbaa99887766554433221100"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if again, _ := json.Marshal(ref); string(again) != text {
		t.Errorf("marshalled as %s", again)
	}
}

func TestCodesAdmitNoFreeText(t *testing.T) {
	for text, want := range map[string]bool{
		"cut_short": true, "ring2": true, strings.Repeat("a", 48): true,
		strings.Repeat("a", 49): false, "DOE^JANE": false, "two words": false, "19370421": false, "_x": false, "é": false,
	} {
		var code Code
		if got := code.UnmarshalText([]byte(text)) == nil; got != want {
			t.Errorf("%q admitted = %v, want %v", text, got, want)
		}
	}
}

func TestKeyNeverPrints(t *testing.T) {
	key, err := KeyFromBytes(bytes.Repeat([]byte{'Z'}, KeySize))
	if err != nil {
		t.Fatal(err)
	}
	hidden := struct{ key Key }{key}
	asJSON, _ := json.Marshal(map[string]Key{"key": key})
	printed := string(asJSON)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
		printed += fmt.Sprintf(verb+verb+verb, key, hidden, &hidden)
	}
	for _, form := range []string{"ZZZZ", "5a5a5a", "90 90", "0x5a, 0x5a", "WlpaWl"} {
		if strings.Contains(printed, form) {
			t.Errorf("the key shows as %q in %s", form, printed)
		}
	}
}

func TestKeyDerivationIsStable(t *testing.T) {
	key, _ := KeyFromBytes(make([]byte, KeySize))
	// Worked out with Python's hmac module. Stored data depends on both.
	if got := hex.EncodeToString(key.Derive("purpose").Reveal()); got != "77b9a71be31be541b388d834d821f67db541c6d830b9973630ef89a4c78ded10" {
		t.Errorf("Derive = %s", got)
	}
	if got := hex.EncodeToString(key.MAC([]byte("a"), []byte("bc"))); got != "52ed968663a15827e3f497b4ffdfc2b4d77dbdec50718162153f43d3ce3adb9c" {
		t.Errorf("MAC = %s", got)
	}
}

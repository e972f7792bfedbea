// Package rings names the four rings and the objects in them.
//
// Every type here is safe to print, except [Key], which prints as a placeholder.
// Start with [Ref]. The packages below this one hold the sealed format, the
// keyring and the stores; package policy decides what may move between rings.
package rings

import (
	"errors"
	"strconv"
)

// A Ring says how close data is to a patient. Data moves to higher rings only.
type Ring uint8

// The four rings, from the inside out.
const (
	RAM      Ring = 0 // raw captures in locked memory
	Local    Ring = 1 // PHI, sealed, on the clinic's own machines
	Features Ring = 2 // de-identified records, sealed, in the cloud
	Public   Ring = 3 // aggregates that anyone may read
)

// Valid reports whether r is one of the four rings.
func (r Ring) Valid() bool { return r <= Public }

// String returns "ring0" to "ring3".
func (r Ring) String() string { return "ring" + strconv.Itoa(int(r)) }

// A Ref names one object: whose it is, which ring holds it, and its id there.
type Ref struct {
	Tenant ID   `json:"tenant"`
	Ring   Ring `json:"ring"`
	ID     ID   `json:"id"`
}

// Valid reports whether every part of r is set.
func (r Ref) Valid() bool { return !r.Tenant.IsZero() && r.Ring.Valid() && !r.ID.IsZero() }

// String returns the object's bucket and key, as in "ring1-{tenant}/{id}".
func (r Ref) String() string { return Bucket(r.Tenant, r.Ring) + "/" + r.ID.String() }

// Bucket returns the name of the bucket or folder that holds a tenant's ring.
func Bucket(tenant ID, ring Ring) string { return ring.String() + "-" + tenant.String() }

// A Code is a word from a closed vocabulary, such as a reason or a state.
// Codes may appear in any ring and in logs, so they come from constants and
// never from captured data.
type Code string

// Valid reports whether c has the shape of a code: a lower-case letter, then up
// to 47 lower-case letters, digits and underscores.
func (c Code) Valid() bool {
	if len(c) == 0 || len(c) > 48 {
		return false
	}
	for i, r := range []byte(c) {
		letter := 'a' <= r && r <= 'z'
		if !letter && (i == 0 || r != '_' && (r < '0' || r > '9')) {
			return false
		}
	}
	return true
}

// UnmarshalText admits what has the shape of a code, or is empty, so that free
// text cannot arrive in a message's code field.
func (c *Code) UnmarshalText(text []byte) error {
	code := Code(text) //phicheck:allow checked on the next line
	if code != "" && !code.Valid() {
		return errors.New("a code is a lower-case word of at most 48 characters")
	}
	*c = code
	return nil
}

package wire

import "github.com/ringfence/ringfence/internal/platform/fault"

// ErrInvalid is what [Violations] stand for.
var ErrInvalid = fault.New("invalid_field", "a field is wrong, so nothing was stored", "correct the fields that the violations name")

// Violations are an error that names fields, and never their values.
type Violations []Violation

func (Violations) Error() string { return ErrInvalid.Error() }

// Unwrap returns [ErrInvalid].
func (Violations) Unwrap() error { return ErrInvalid }

// Add notes that a field of the body breaks a rule.
func (v *Violations) Add(field, rule string) {
	*v = append(*v, Violation{Location: "body." + field, Rule: rule})
}

// Unless notes it if the rule does not hold.
func (v *Violations) Unless(holds bool, field, rule string) {
	if !holds {
		v.Add(field, rule)
	}
}

// Err returns nil if there are none.
func (v Violations) Err() error {
	if len(v) == 0 {
		return nil
	}
	return v
}

// Invalid returns the error for one field.
func Invalid(field, rule string) error {
	var v Violations
	v.Add(field, rule)
	return v
}

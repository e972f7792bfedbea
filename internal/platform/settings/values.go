package settings

import (
	"encoding/json"
	"reflect"
)

// Values returns each setting of a struct that is not zero, under its dotted
// key, in a form that is the same for the same value. They may be secrets.
func Values(loaded any) (map[string][]byte, error) {
	values := map[string][]byte{}
	for _, leaf := range leavesOf(reflect.ValueOf(loaded), "") {
		if leaf.value.IsZero() {
			continue
		}
		text, err := json.Marshal(leaf.value.Interface())
		if err != nil {
			return nil, err
		}
		values[leaf.key] = text
	}
	return values, nil
}

package audit

import (
	"reflect"
	"strings"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// Chosen returns an event for each setting that differs between two structs, named as section and its key in JSON.
func Chosen[T any](s Source, actor policy.Actor, section string, before, after T) (events []Event) {
	was := reflect.ValueOf(before)
	for field, value := range reflect.ValueOf(after).Fields() {
		if !reflect.DeepEqual(was.FieldByIndex(field.Index).Interface(), value.Interface()) {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			event := s.Event(TypeAction, "setting_chosen", actor, rings.Ref{})
			event.Payload.Setting = section + "." + name
			events = append(events, event)
		}
	}
	return events
}

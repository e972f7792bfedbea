package wire

import (
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
)

func FuzzParseEnrolmentToken(f *testing.F) {
	whole := EnrolmentToken{Secret: [16]byte{1}, Authority: [32]byte{2}}.Text()
	f.Add(whole)
	f.Add(" " + whole[:30] + "\r\n" + whole[30:])
	f.Fuzz(func(t *testing.T, text string) {
		token, err := ParseEnrolmentToken(text)
		if isToken := strings.Join(strings.Fields(strings.TrimPrefix(text, "\uFEFF")), "") == token.Text(); isToken != (err == nil) {
			t.Errorf("%q gave %v", text, err)
		}
	})
}

func TestAnEdgeWritesItsOwnHistoryAlone(t *testing.T) {
	edge := audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}
	other := audit.Source{Tenant: edge.Tenant, Device: rings.NewID()}
	event := func(of audit.Source, subtype rings.Code) audit.Event {
		return of.Event(audit.TypeAction, subtype, of.System(), rings.Ref{})
	}
	if !IsEventOf(edge, event(edge, EventStarted)) || IsEventOf(edge, event(other, EventStarted)) || IsEventOf(edge, event(edge, "deidentify")) {
		t.Error("an event is judged wrongly")
	}
}

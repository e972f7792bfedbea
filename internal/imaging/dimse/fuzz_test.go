package dimse

import (
	"encoding/binary"
	"slices"
	"testing"
)

// Whatever request is taken, its acceptance is well formed and answers each proposal in order.
func FuzzParseRequest(f *testing.F) {
	f.Add(usualRequest()[headerSize:])
	f.Add(usualRequest(maxLength(headerSize + 2))[headerSize:])
	f.Add(requestPDU(proposal(5, "not a UID"), maxLength(0))[headerSize:])
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := parseRequest(body)
		if err != nil {
			return
		}
		if r.maxPDU <= headerSize || r.maxPDU > MaxPDU {
			t.Fatalf("took a longest PDU of %d bytes", r.maxPDU)
		}
		var answered []byte
		err = eachItem(r.acceptance()[headerSize+itemsStart:], func(kind byte, content []byte) error {
			if kind == itemAnswer {
				answered = append(answered, content[0])
			}
			return nil
		})
		if err != nil || !slices.EqualFunc(r.contexts, answered, func(p presentation, id byte) bool { return p.id == id }) {
			t.Fatalf("answered %v, %v to %v", answered, err, r.contexts)
		}
	})
}

// Whatever command is taken, its reply can be read and names the same message and instance.
func FuzzParseCommand(f *testing.F) {
	f.Add(requestSet(operationStore, ctImage, instanceUID, 0))
	f.Add(requestSet(operationEcho, verification, "", noDataSet))
	f.Add(requestSet(operationCancel, "", "", noDataSet))
	f.Fuzz(func(t *testing.T, set []byte) {
		c, err := parseCommand(set)
		if err != nil {
			return
		}
		reply, err := parseElements(c.reply(outcome{}))
		if err != nil {
			t.Fatal(err)
		}
		if binary.LittleEndian.Uint16(reply[elementAnswersID]) != c.id || uidText(reply[elementInstance]) != c.instance.Reveal() {
			t.Fatalf("the reply %x does not answer %x", reply, set)
		}
	})
}

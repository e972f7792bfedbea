package dimse

import (
	"encoding/binary"
	"slices"

	"github.com/ringfence/ringfence/policy/phi"
)

// The elements of a command set, all in group 0000: PS3.7 annex E.
const (
	elementGroupLength = 0x0000
	elementClass       = 0x0002
	elementOperation   = 0x0100
	elementMessageID   = 0x0110
	elementAnswersID   = 0x0120
	elementDataSetType = 0x0800
	elementStatus      = 0x0900
	elementInstance    = 0x1000
	elementEventType   = 0x1002
	elementActionType  = 0x1008

	// An N-ACTION names its class and instance in these.
	elementAskedClass    = 0x0003
	elementAskedInstance = 0x1001
)

const (
	operationStore  = 0x0001
	operationEcho   = 0x0030
	operationReport = 0x0100
	operationAction = 0x0130
	operationCancel = 0x0fff
	operationReply  = 0x8000 // added to the request's operation
	noDataSet       = 0x0101
)

// The statuses of a reply: PS3.7 annex C and PS3.4 section B.2.3.
const (
	statusSuccess          = 0x0000
	statusBadArgument      = 0x0115
	statusUnsupportedClass = 0x0122
	statusNoSuchAction     = 0x0123
	statusUnknownOperation = 0x0211
	statusResourceLimit    = 0x0213
	statusOutOfResources   = 0xa700
	statusCannotUnderstand = 0xc000
)

// A command is a request, without its data set.
type command struct {
	operation, id, action uint16
	hasDataSet            bool
	class, instance       phi.Text
}

// parseElements reads a command set, which is always in Implicit VR Little Endian.
func parseElements(set []byte) (map[uint16][]byte, error) {
	elements := map[uint16][]byte{}
	for len(set) > 0 {
		if len(set) < 8 {
			return nil, errMalformed
		}
		end := 8 + int64(binary.LittleEndian.Uint32(set[4:]))
		if binary.LittleEndian.Uint16(set) != 0 || end > int64(len(set)) {
			return nil, errMalformed
		}
		elements[binary.LittleEndian.Uint16(set[2:])] = set[8:end]
		set = set[end:]
	}
	return elements, nil
}

func parseCommand(set []byte) (command, error) {
	elements, err := parseElements(set)
	if err != nil {
		return command{}, err
	}
	number := func(element uint16) uint16 {
		if len(elements[element]) != 2 {
			err = errMalformed
			return 0
		}
		return binary.LittleEndian.Uint16(elements[element])
	}
	c := command{
		operation:  number(elementOperation),
		hasDataSet: number(elementDataSetType) != noDataSet,
		class:      phi.New(uidText(elements[elementClass])),
		instance:   phi.New(uidText(elements[elementInstance])),
	}
	switch {
	case c.needsNoReply():
		return c, err
	case c.operation&operationReply != 0:
		return command{}, errUnexpected
	case c.operation == operationAction:
		c.action = number(elementActionType)
		c.class, c.instance = phi.New(uidText(elements[elementAskedClass])), phi.New(uidText(elements[elementAskedInstance]))
	}
	c.id = number(elementMessageID)
	return c, err
}

// needsNoReply is true of the answer to our report, and of a cancellation, for which nothing here runs long enough.
func (c command) needsNoReply() bool {
	return c.operation == operationCancel || c.operation == operationReport|operationReply
}

func (c command) reply(status uint16) []byte {
	return commandSet(
		uidElement(elementClass, c.class.Reveal()),
		numberElement(elementOperation, c.operation|operationReply),
		numberElement(elementAnswersID, c.id),
		numberElement(elementDataSetType, noDataSet),
		numberElement(elementStatus, status),
		uidElement(elementInstance, c.instance.Reveal()),
	)
}

func commandSet(elements ...[]byte) []byte {
	body := slices.Concat(elements...)
	return append(element(elementGroupLength, lengthOf(body)), body...)
}

func element(number uint16, content []byte) []byte {
	return slices.Concat(binary.LittleEndian.AppendUint16([]byte{0, 0}, number), lengthOf(content), content)
}

func numberElement(number, content uint16) []byte {
	return element(number, binary.LittleEndian.AppendUint16(nil, content))
}

func uidElement(number uint16, uid string) []byte {
	if uid == "" {
		return nil
	}
	return element(number, padded(uid))
}

func lengthOf(content []byte) []byte {
	return binary.LittleEndian.AppendUint32(nil, uint32(len(content)))
}

func padded(text string) []byte {
	if len(text)%2 == 1 {
		return append([]byte(text), 0)
	}
	return []byte(text)
}

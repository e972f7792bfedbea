package dimse

import (
	"encoding/binary"
	"slices"
	"strings"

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
	elementComment     = 0x0902
	elementInstance    = 0x1000
	elementEventType   = 0x1002
	elementActionType  = 0x1008

	// An N-ACTION and an N-SET name their class and instance in these.
	elementAskedClass    = 0x0003
	elementAskedInstance = 0x1001
)

const (
	operationStore  = 0x0001
	operationFind   = 0x0020
	operationEcho   = 0x0030
	operationReport = 0x0100
	operationSet    = 0x0120
	operationAction = 0x0130
	operationCreate = 0x0140
	operationCancel = 0x0fff
	operationReply  = 0x8000 // added to the request's operation
	noDataSet       = 0x0101
)

// The statuses of a reply: PS3.7 annex C and PS3.4 sections B.2.3 and K.4.1.
const (
	statusSuccess           = 0x0000
	statusBadValue          = 0x0106
	statusProcessingFailure = 0x0110
	statusDuplicate         = 0x0111
	statusNoSuchInstance    = 0x0112
	statusBadArgument       = 0x0115
	statusBadInstance       = 0x0117
	statusUnsupportedClass  = 0x0122
	statusNoSuchAction      = 0x0123
	statusNotAuthorized     = 0x0124
	statusUnknownOperation  = 0x0211
	statusResourceLimit     = 0x0213
	statusOutOfResources    = 0xa700
	statusBadIdentifier     = 0xa900
	statusCannotUnderstand  = 0xc000
	statusPending           = 0xff00
	statusPendingIgnored    = 0xff01
)

// An outcome is a status, and up to 64 characters for the scanner's screen. The zero outcome is success.
type outcome struct {
	status  uint16
	comment string
}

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
		fallthrough
	case c.operation == operationSet:
		c.class, c.instance = phi.New(uidText(elements[elementAskedClass])), phi.New(uidText(elements[elementAskedInstance]))
	}
	c.id = number(elementMessageID)
	return c, err
}

// needsNoReply is true of the answer to our report, and of a cancellation, for which nothing here runs long enough.
func (c command) needsNoReply() bool {
	return c.operation == operationCancel || c.operation == operationReport|operationReply
}

// reply announces a data set if it is pending, since a match then follows.
func (c command) reply(o outcome) []byte {
	dataSetType, comment := uint16(noDataSet), []byte(nil)
	if o.status == statusPending || o.status == statusPendingIgnored {
		dataSetType = 0
	}
	if o.comment != "" {
		comment = element(elementComment, []byte(o.comment+strings.Repeat(" ", len(o.comment)%2)))
	}
	return commandSet(
		uidElement(elementClass, c.class.Reveal()),
		numberElement(elementOperation, c.operation|operationReply),
		numberElement(elementAnswersID, c.id),
		numberElement(elementDataSetType, dataSetType),
		numberElement(elementStatus, o.status),
		comment,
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

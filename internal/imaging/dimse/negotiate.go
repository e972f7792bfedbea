package dimse

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/policy/phi"
)

// The types of item in a request and its answer: PS3.8 section 9.3.2 and PS3.7 annex D.
const (
	itemApplication    = 0x10
	itemProposal       = 0x20
	itemAnswer         = 0x21
	itemAbstractSyntax = 0x30
	itemTransferSyntax = 0x40
	itemUser           = 0x50
	itemMaxLength      = 0x51
	itemImplementation = 0x52
	itemVersionName    = 0x55
)

// The answers to a proposed presentation context.
const (
	accepted          = 0
	unsupportedClass  = 3
	unsupportedSyntax = 4
)

const (
	protocolVersion = 1
	titlesStart     = 4
	titlesEnd       = titlesStart + 2*LongestTitle
	itemsStart      = titlesEnd + 32
	longestUID      = 64
)

// A request is what a caller proposes.
type request struct {
	titles   phi.Text // the called and the calling AE title, as sent
	contexts []presentation
	maxPDU   int
}

// calling returns the caller's title. Spaces around a title mean nothing, and its letter case does.
func (r request) calling() phi.Text { return phi.New(trimTitle(r.titles.Reveal()[LongestTitle:])) }

func trimTitle(title string) string { return strings.Trim(title, " \x00") }

// A presentation context pairs a SOP class with the first of the best known transfer syntaxes offered for it.
type presentation struct {
	id            byte
	class, syntax string
}

func (p presentation) answer() byte {
	switch {
	case p.class != verification && !isReadClass(p.class) && !isStorageClass(p.class):
		return unsupportedClass
	case p.syntax == "":
		return unsupportedSyntax
	}
	return accepted
}

func parseRequest(body []byte) (request, error) {
	if len(body) < itemsStart {
		return request{}, errMalformed
	}
	if binary.BigEndian.Uint16(body)&protocolVersion == 0 {
		return request{}, errVersion
	}
	r := request{titles: phi.New(string(body[titlesStart:titlesEnd])), maxPDU: MaxPDU}
	var application string
	err := eachItem(body[itemsStart:], func(kind byte, content []byte) error {
		switch kind {
		case itemApplication:
			application = uidText(content)
		case itemProposal:
			return r.addProposal(content)
		case itemUser:
			return eachItem(content, r.addUserItem)
		}
		return nil
	})
	if err == nil && application != applicationContext {
		err = errApplication
	}
	return r, err
}

func (r *request) addProposal(content []byte) error {
	if len(content) < 4 || slices.ContainsFunc(r.contexts, func(p presentation) bool { return p.id == content[0] }) {
		return errMalformed
	}
	proposal, readable := presentation{id: content[0]}, ""
	err := eachItem(content[4:], func(kind byte, name []byte) error {
		switch uid := uidText(name); {
		case !isUID(uid):
		case kind == itemAbstractSyntax:
			proposal.class = uid
		case kind == itemTransferSyntax:
			if familiarity(uid) > familiarity(proposal.syntax) {
				proposal.syntax = uid
			}
			if uid == implicitLittleEndian || uid == explicitLittleEndian {
				readable = uid
			}
		}
		return nil
	})
	if isReadClass(proposal.class) {
		proposal.syntax = readable
	}
	r.contexts = append(r.contexts, proposal)
	return err
}

// familiarity ranks a syntax. An unknown one is still better than none: the capture is then kept, and held.
func familiarity(uid string) int {
	switch syntax := dicom.Syntax(uid); {
	case uid == "":
		return 0
	case syntax == dicom.GEPrivate:
		return 2
	case syntax.IsStandard():
		return 3
	}
	return 1
}

// addUserItem ignores roles, identities and asynchronous windows. Left
// unanswered, each takes the standard's default.
func (r *request) addUserItem(kind byte, content []byte) error {
	if kind != itemMaxLength {
		return nil
	}
	if len(content) != 4 {
		return errMalformed
	}
	switch length := binary.BigEndian.Uint32(content); {
	case length == 0: // no limit
	case length < headerSize+2:
		return errMalformed
	default:
		r.maxPDU = int(min(length, MaxPDU))
	}
	return nil
}

func (r request) acceptance() []byte {
	body := associationHead(r.titles.Reveal())
	for _, p := range r.contexts {
		// A refusal names a syntax too, although it means nothing there.
		syntax := implicitLittleEndian
		if p.answer() == accepted {
			syntax = p.syntax
		}
		body = append(body, item(itemAnswer, []byte{p.id, 0, p.answer(), 0}, item(itemTransferSyntax, []byte(syntax)))...)
	}
	return pdu(pduAccept, append(body, userItem(nil)...))
}

// associationHead starts both a request and its answer.
func associationHead(titles string) []byte {
	head := make([]byte, itemsStart)
	binary.BigEndian.PutUint16(head, protocolVersion)
	copy(head[titlesStart:], titles)
	return append(head, item(itemApplication, []byte(applicationContext))...)
}

func userItem(role []byte) []byte {
	return item(itemUser,
		item(itemMaxLength, binary.BigEndian.AppendUint32(nil, MaxPDU)),
		item(itemImplementation, []byte(dicom.ImplementationClassUID)),
		role,
		item(itemVersionName, []byte(dicom.ImplementationVersion)),
	)
}

func eachItem(items []byte, visit func(kind byte, content []byte) error) error {
	for len(items) > 0 {
		if len(items) < 4 {
			return errMalformed
		}
		end := 4 + int(binary.BigEndian.Uint16(items[2:]))
		if end > len(items) {
			return errMalformed
		}
		if err := visit(items[0], items[4:end]); err != nil {
			return err
		}
		items = items[end:]
	}
	return nil
}

func item(kind byte, parts ...[]byte) []byte {
	content := slices.Concat(parts...)
	return append(binary.BigEndian.AppendUint16([]byte{kind, 0}, uint16(len(content))), content...)
}

// uidText drops padding, which some senders add even where the standard forbids it.
func uidText(raw []byte) string { return strings.TrimRight(string(raw), "\x00 ") }

func isUID(text string) bool {
	return text != "" && len(text) <= longestUID && strings.Trim(text, ".0123456789") == ""
}

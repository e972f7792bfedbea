package dimse

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	ctImage     = "1.2.840.10008.5.1.4.1.1.2"
	instanceUID = "1.2.3.4.777888999"
	callerTitle = "DR_JANE_DOE"

	ctContext, echoContext = 1, 3
)

// A receipt is what one call of Store read.
type receipt struct {
	file []byte
	err  error
}

// A rig is a running server.
type rig struct {
	address  string
	received chan receipt
	// stop returns the log.
	stop func() string
}

// start runs s. Unless it has a Store, instances go to rig.received.
func start(t testing.TB, s *Server) *rig {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{address: listener.Addr().String(), received: make(chan receipt, 1000)}
	if s.Store == nil {
		s.Store = func(_ context.Context, instance io.Reader) error {
			file, err := io.ReadAll(instance)
			r.received <- receipt{file, err}
			return err
		}
	}
	var log bytes.Buffer
	s.Log = safelog.New(&log, safelog.Debug)
	ctx, cancel := context.WithCancel(t.Context())
	var serving task.Group
	serving.Go(func() error { return s.Serve(ctx, listener) })
	r.stop = sync.OnceValue(func() string {
		cancel()
		if err := serving.Wait(); err != nil {
			t.Errorf("Serve returned %v", err)
		}
		return log.String()
	})
	t.Cleanup(func() {
		if log := []byte(r.stop()); bytes.Contains(log, []byte(callerTitle)) || bytes.Contains(log, []byte(instanceUID)) ||
			bytes.Contains(log, []byte("127.0.0.1")) {
			t.Errorf("an identifier was logged:\n%s", log)
		}
	})
	return r
}

func proposal(id byte, class string, syntaxes ...string) []byte {
	parts := [][]byte{{id, 0, 0, 0}, item(itemAbstractSyntax, []byte(class))}
	for _, syntax := range syntaxes {
		parts = append(parts, item(itemTransferSyntax, []byte(syntax)))
	}
	return item(itemProposal, parts...)
}

func maxLength(n uint32) []byte {
	return item(itemUser, item(itemMaxLength, binary.BigEndian.AppendUint32(nil, n)))
}

func requestPDU(items ...[]byte) []byte {
	fixed := make([]byte, itemsStart)
	fixed[1] = protocolVersion
	copy(fixed[titlesStart:], "ANY-SCP         "+callerTitle)
	return pdu(pduRequest, slices.Concat(fixed, item(itemApplication, []byte(applicationContext)), slices.Concat(items...)))
}

func usualRequest(more ...[]byte) []byte {
	return requestPDU(proposal(ctContext, ctImage, explicitLittleEndian), proposal(echoContext, verification, implicitLittleEndian),
		slices.Concat(more...))
}

func requestSet(operation uint16, class, instance string, dataSetType uint16) []byte {
	return commandSet(uidElement(elementClass, class), numberElement(elementOperation, operation),
		numberElement(elementMessageID, 7), numberElement(elementDataSetType, dataSetType), uidElement(elementInstance, instance))
}

func commandPDU(context byte, set []byte) []byte {
	return pdu(pduData, value(context, flagCommand|flagLast, set))
}

func dataPDU(flags byte, data string) []byte {
	return pdu(pduData, value(ctContext, flags, []byte(data)))
}

var (
	storePDU   = commandPDU(ctContext, requestSet(operationStore, ctImage, instanceUID, 0))
	echoPDU    = commandPDU(echoContext, requestSet(operationEcho, verification, "", noDataSet))
	releasePDU = pdu(pduRelease, make([]byte, 4))
)

// reporter is what tests and property checks have in common.
type reporter interface {
	Helper()
	Fatalf(string, ...any)
	Cleanup(func())
}

// A peer is a caller that can break any rule.
type peer struct {
	t      reporter
	socket *net.TCPConn
	// longest is the length of the longest data PDU heard.
	longest int
}

func (r *rig) dial(t reporter) *peer {
	t.Helper()
	socket, err := net.Dial("tcp", r.address)
	if err != nil {
		t.Fatalf("dial: %v", err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(3 * time.Minute)) // only ends a hung test
	return &peer{t: t, socket: socket.(*net.TCPConn)}
}

func (r *rig) associate(t reporter, more ...[]byte) *peer {
	t.Helper()
	p := r.dial(t)
	p.send(usualRequest(more...))
	p.expect(pduAccept)
	return p
}

func (p *peer) send(pdus ...[]byte) {
	p.t.Helper()
	if _, err := p.socket.Write(slices.Concat(pdus...)); err != nil {
		p.t.Fatalf("send: %v", err)
	}
}

func (p *peer) expect(kind byte) (body []byte) {
	p.t.Helper()
	header := make([]byte, headerSize)
	if _, err := io.ReadFull(p.socket, header); err != nil || header[0] != kind {
		p.t.Fatalf("got a PDU of type %d, %v; want type %d", header[0], err, kind)
	}
	body = make([]byte, binary.BigEndian.Uint32(header[2:]))
	if _, err := io.ReadFull(p.socket, body); err != nil {
		p.t.Fatalf("read a PDU: %v", err)
	}
	return body
}

func (p *peer) expectStatus(want uint16) {
	p.t.Helper()
	var set []byte
	for last := false; !last; {
		body := p.expect(pduData)
		set, last, p.longest = append(set, body[headerSize:]...), body[5]&flagLast != 0, max(p.longest, len(body))
	}
	elements, err := parseElements(set)
	if err != nil || binary.LittleEndian.Uint16(elements[elementStatus]) != want || elements[elementAnswersID][0] != 7 {
		p.t.Fatalf("got the reply %x, %v; want status %#04x", elements, err, want)
	}
}

// dataSetOf returns what follows the meta information of a file.
func dataSetOf(file []byte) []byte {
	const groupLengthAt = preambleSize + 4 + 8
	return file[groupLengthAt+4+binary.LittleEndian.Uint32(file[groupLengthAt:]):]
}

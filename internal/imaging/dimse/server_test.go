package dimse

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/policy/safelog"
)

func TestContextsAreAnswered(t *testing.T) {
	const jpeg, ge = "1.2.840.10008.1.2.4.50", "1.2.840.113619.5.2"
	p := start(t, &Server{}).dial(t)
	p.send(requestPDU(
		proposal(1, ctImage, jpeg, implicitLittleEndian),
		proposal(3, "1.3.6.1.4.1.99.1\x00", "not a UID", "1.3.6.1.4.1.99.2"),
		proposal(5, "1.2.840.10008.5.1.4.1.2.2.1", jpeg),
		proposal(7, ctImage),
		proposal(9, ctImage, "1.3.6.1.4.1.99.2", ge, explicitLittleEndian, jpeg),
		proposal(11, ctImage, "1.3.6.1.4.1.99.2", ge),
	))
	answer := p.expect(pduAccept)
	for _, want := range []struct {
		id, result byte
		syntax     string
	}{
		{9, accepted, explicitLittleEndian}, {11, accepted, ge},
		{1, accepted, jpeg}, {3, accepted, "1.3.6.1.4.1.99.2"}, {5, unsupportedClass, implicitLittleEndian}, {7, unsupportedSyntax, implicitLittleEndian},
	} {
		if !bytes.Contains(answer, item(itemAnswer, []byte{want.id, 0, want.result, 0}, item(itemTransferSyntax, []byte(want.syntax)))) {
			t.Errorf("no answer %+v in %q", want, answer)
		}
	}
	p.send(commandPDU(5, requestSet(operationStore, ctImage, instanceUID, 0)))
	p.expect(pduAbort)
}

func TestStorageClassesMatchTheStandard(t *testing.T) {
	registry, err := os.ReadFile(testenv.Shared(t, "standard", "ps3.6_uid_registry.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	classes := 0
	for line := range strings.Lines(string(registry)) {
		row := strings.Split(strings.TrimRight(line, "\r\n"), "\t")
		if len(row) < 4 || row[1] != "SOPClass" || row[3] == "" {
			continue
		}
		classes++
		if want := strings.Contains(row[3], "Storage") && !strings.Contains(row[3], "Commitment"); isStorageClass(row[0]) != want {
			t.Errorf("%s (%s): storage should be %v", row[0], row[3], want)
		}
	}
	if classes < 200 {
		t.Errorf("only %d classes were checked", classes)
	}
}

func TestAnyFragmentationGivesTheSameFile(t *testing.T) {
	r := start(t, &Server{})
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		_ = flag.Set("rapid.seed", "1")
	}
	var header []byte
	rapid.Check(t, func(t *rapid.T) {
		var stream, pending []byte
		split := func(content []byte, flags byte) {
			for flags&flagLast == 0 {
				n := rapid.IntRange(0, len(content)).Draw(t, "length")
				if n == len(content) && rapid.Bool().Draw(t, "last") {
					flags |= flagLast
				}
				pending, content = append(pending, value(ctContext, flags, content[:n])...), content[n:]
				if flags == flagLast || rapid.Bool().Draw(t, "ends the PDU") {
					stream, pending = append(stream, pdu(pduData, pending)...), nil
				}
			}
		}
		dataSet := rapid.SliceOf(rapid.Byte()).Draw(t, "data set")
		split(requestSet(operationStore, ctImage, instanceUID, 0), flagCommand)
		split(dataSet, 0)

		limit := rapid.IntRange(8, 200).Draw(t, "the caller's longest PDU")
		p := r.associate(t, maxLength(uint32(limit)))
		p.send(stream, releasePDU)
		p.expectStatus(statusSuccess)
		p.expect(pduReleaseReply)
		got := <-r.received
		if header == nil {
			header = bytes.TrimSuffix(got.file, dataSetOf(got.file))
		}
		if !bytes.Equal(got.file, slices.Concat(header, dataSet)) || p.longest > limit {
			t.Fatalf("stored %q; replied in PDUs of %d", got.file, p.longest)
		}
	})
}

func TestAnInterruptedInstanceNeverEndsCleanly(t *testing.T) {
	r := start(t, &Server{})
	last := dataPDU(flagLast, "the rest")
	endings := map[string][]byte{
		"abort":           pdu(pduAbort, make([]byte, 4)),
		"release":         releasePDU,
		"another command": storePDU,
		"another context": pdu(pduData, value(echoContext, flagLast, nil)),
		"a long fragment": pdu(pduData, value(ctContext, flagLast, make([]byte, 8))[:10]),
	}
	for n := range last {
		endings["cut after "+string(last[:n])] = last[:n]
	}
	for name, ending := range endings {
		p := r.associate(t)
		p.send(storePDU, dataPDU(0, "the start"), ending)
		_ = p.socket.CloseWrite()
		if err := (<-r.received).err; fault.HintOf(err) == "" || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%q: the instance ended with %v", name, err)
		}
		if reply, _ := io.ReadAll(p.socket); len(reply) > 0 && reply[0] != pduAbort {
			t.Errorf("%q: answered with %x", name, reply)
		}
	}
}

func TestFailureToStoreIsToldAndTheAssociationGoesOn(t *testing.T) {
	for name, store := range map[string]func(context.Context, io.Reader) error{
		"at once": func(context.Context, io.Reader) error { return errors.New(instanceUID) },
		"after reading": func(_ context.Context, instance io.Reader) error {
			_, _ = io.Copy(io.Discard, instance)
			return errors.New(instanceUID)
		},
		"by panic":        func(context.Context, io.Reader) error { panic(instanceUID) },
		"without reading": func(context.Context, io.Reader) error { return nil },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, &Server{Store: store})
			p := r.associate(t)
			p.send(storePDU, dataPDU(0, strings.Repeat("x", MaxPDU-headerSize)), dataPDU(flagLast, "end"), echoPDU)
			p.expectStatus(statusOutOfResources)
			p.expectStatus(statusSuccess)
			if log := r.stop(); !strings.Contains(log, "cannot store") {
				t.Errorf("the log is %q", log)
			}
		})
	}
}

func TestUnfitRequestsGetAStatus(t *testing.T) {
	const operationFind = 0x0020
	r := start(t, &Server{})
	p := r.associate(t)
	p.send(commandPDU(ctContext, requestSet(operationFind, ctImage, "", 0)), dataPDU(flagLast, "query"))
	p.expectStatus(statusUnknownOperation)
	p.send(commandPDU(ctContext, requestSet(operationCancel, "", "", noDataSet)))
	p.send(commandPDU(ctContext, requestSet(operationStore, ctImage, instanceUID, noDataSet)))
	p.expectStatus(statusCannotUnderstand)
	p.send(commandPDU(ctContext, requestSet(operationStore, ctImage, "", 0)), dataPDU(flagLast, "data"))
	p.expectStatus(statusCannotUnderstand)
	p.send(commandPDU(ctContext, requestSet(operationStore, verification, instanceUID, 0)), dataPDU(flagLast, "data"))
	p.expectStatus(statusUnsupportedClass)
	if len(r.received) > 0 {
		t.Error("something was stored")
	}
}

func TestMalformedTrafficEndsTheAssociation(t *testing.T) {
	withByte := func(pdu []byte, at int, b byte) []byte {
		pdu = slices.Clone(pdu)
		pdu[at] = b
		return pdu
	}
	for _, test := range []struct {
		name       string
		associated bool
		send       []byte
		reply      byte
		code       string
	}{
		{"HTTP", false, []byte("GET / HTTP/1.1\r\n\r\n"), pduAbort, "dicom_unexpected"},
		{"data first", false, echoPDU, pduAbort, "dicom_unexpected"},
		{"release first", false, releasePDU, pduAbort, "dicom_unexpected"},
		{"huge request", false, []byte{pduRequest, 0, 0xff, 0xff, 0xff, 0xff}, pduAbort, "dicom_oversized"},
		{"short request", false, pdu(pduRequest, make([]byte, 10)), pduAbort, "dicom_malformed"},
		{"item overruns", false, requestPDU([]byte{itemProposal, 0, 1, 0}), pduAbort, "dicom_malformed"},
		{"context twice", false, usualRequest(proposal(ctContext, ctImage)), pduAbort, "dicom_malformed"},
		{"no room for a reply", false, usualRequest(maxLength(headerSize)), pduAbort, "dicom_malformed"},
		{"other version", false, withByte(usualRequest(), headerSize+1, 2), pduReject, "dicom_version"},
		{"other application", false, withByte(usualRequest(), headerSize+itemsStart+4, '9'), pduReject, "dicom_application"},
		{"second request", true, usualRequest(), pduAbort, "dicom_unexpected"},
		{"huge data", true, pdu(pduData, make([]byte, MaxPDU+1)), pduAbort, "dicom_oversized"},
		{"empty data", true, pdu(pduData, nil), pduAbort, "dicom_malformed"},
		{"fragment of length 0", true, pdu(pduData, make([]byte, headerSize)), pduAbort, "dicom_malformed"},
		{"data set first", true, dataPDU(flagLast, "data"), pduAbort, "dicom_unexpected"},
		{"huge command", true, commandPDU(ctContext, make([]byte, MaxCommand+1)), pduAbort, "dicom_oversized"},
		{"empty command", true, commandPDU(ctContext, nil), pduAbort, "dicom_malformed"},
		{"element overruns", true, commandPDU(ctContext, numberElement(elementOperation, 1)[:9]), pduAbort, "dicom_malformed"},
		{"a reply", true, commandPDU(ctContext, command{}.reply(outcome{})), pduAbort, "dicom_unexpected"},
	} {
		t.Run(test.name, func(t *testing.T) {
			r := start(t, &Server{})
			p := r.dial(t)
			if test.associated {
				p = r.associate(t)
			}
			p.send(test.send)
			p.expect(test.reply)
			next := r.associate(t)
			next.send(echoPDU)
			next.expectStatus(statusSuccess)
			if log := r.stop(); !strings.Contains(log, test.code) {
				t.Errorf("no %s in the log %q", test.code, log)
			}
		})
	}
}

func TestSilentCallersAreDropped(t *testing.T) {
	testenv.Slow(t)
	r := start(t, &Server{idle: 100 * time.Millisecond})
	for _, traffic := range [][]byte{nil, usualRequest()[:20], usualRequest(), slices.Concat(usualRequest(), storePDU, dataPDU(0, "half"))} {
		p := r.dial(t)
		p.send(traffic)
		if _, err := io.ReadAll(p.socket); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("still connected after sending %d bytes", len(traffic))
		}
	}
	if log := r.stop(); !strings.Contains(log, "dicom_idle") {
		t.Errorf("the log is %q", log)
	}
}

func TestAssociationsRunAtOnceUpToTheLimit(t *testing.T) {
	r := start(t, &Server{})
	peers := make([]*peer, MaxAssociations)
	for i := range peers {
		peers[i] = r.associate(t)
		peers[i].send(storePDU, dataPDU(0, "begun"))
	}
	extra := r.dial(t)
	extra.send(usualRequest())
	if got := extra.expect(pduReject); !bytes.Equal(got, []byte{0, 2, 3, 2}) {
		t.Errorf("rejected with %x, want a passing local limit", got)
	}
	for _, p := range slices.Backward(peers) {
		p.send(dataPDU(flagLast, "ended"), releasePDU)
		p.expectStatus(statusSuccess)
		p.expect(pduReleaseReply)
	}
	r.associate(t)
}

func TestStoppingEndsTransfersUnanswered(t *testing.T) {
	begun := make(chan struct{})
	var readErr error
	r := start(t, &Server{Store: func(_ context.Context, instance io.Reader) error {
		close(begun)
		_, readErr = io.ReadAll(instance)
		return nil
	}})
	p := r.associate(t)
	p.send(storePDU, dataPDU(0, "half"))
	<-begun
	r.stop()
	if reply, _ := io.ReadAll(p.socket); len(reply) > 0 || readErr == nil {
		t.Errorf("answered %x, and the instance ended with %v", reply, readErr)
	}
}

func TestALostListenerIsAnError(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil || listener.Close() != nil {
		t.Fatal(err)
	}
	if err := (&Server{Log: safelog.Discard()}).Serve(t.Context(), listener); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

// recording plays a caller's bytes, and keeps the replies.
type recording struct {
	net.Conn
	traffic *bytes.Reader
	replies bytes.Buffer
}

func (r *recording) Read(p []byte) (int, error)  { return r.traffic.Read(p) }
func (r *recording) Write(p []byte) (int, error) { return r.replies.Write(p) }
func (r *recording) SetDeadline(time.Time) error { return nil }

func FuzzAssociation(f *testing.F) {
	f.Add(slices.Concat(usualRequest(maxLength(16)), echoPDU, storePDU, dataPDU(0, "ab"), dataPDU(flagLast, "cd"), releasePDU))
	f.Add(slices.Concat(usualRequest(), storePDU, dataPDU(0, "ab"), pdu(pduAbort, make([]byte, 4))))
	f.Add(slices.Concat(usualRequest(proposal(commitContext, commitmentClass, explicitLittleEndian)),
		actionPDUs(actionCommit, transactionSet(explicitLittleEndian, instanceUID, "2.25.404")), releasePDU))
	f.Fuzz(func(t *testing.T, traffic []byte) {
		server := &Server{Log: safelog.Discard(), Commit: holdsOneInstance, Store: func(_ context.Context, instance io.Reader) error {
			file, err := io.ReadAll(instance)
			if string(file[preambleSize:][:4]) != "DICM" || len(dataSetOf(file)) > len(traffic) {
				t.Errorf("stored %q", file)
			}
			return err
		}}
		a := &association{server: server, reports: &reporting{seats: make(chan struct{}, 1)}, link: &link{socket: &recording{traffic: bytes.NewReader(traffic)}}}
		if err := a.run(t.Context(), make(chan struct{}, 1)); err != nil && !strings.HasPrefix(string(fault.CodeOf(err)), "dicom_") {
			t.Errorf("ended with %v", err)
		}
	})
}

func BenchmarkReceive(b *testing.B) {
	p := start(b, &Server{Store: func(_ context.Context, instance io.Reader) error {
		_, err := io.Copy(io.Discard, instance)
		return err
	}}).associate(b)
	slice := slices.Concat(storePDU, bytes.Repeat(dataPDU(0, strings.Repeat("x", 128<<10)), 4), dataPDU(flagLast, ""))
	b.SetBytes(int64(len(slice)))
	for b.Loop() {
		p.send(slice)
		p.expectStatus(statusSuccess)
	}
}

package dimse

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	dialTimeout = 10 * time.Second
	// The pause doubles after each try, so the last comes after about 17 minutes.
	callBackTries = 11
	itemRole      = 0x54
)

var errReport = fault.New("dicom_report", "a caller did not take its Storage Commitment report",
	"check report_to in dicom.callers, and that the caller knows this edge's AE title")

// reporting is the reports that are being prepared or delivered.
type reporting struct {
	task.Group
	seats chan struct{}
}

func (a *association) callBack(ctx context.Context, r report) {
	for try := range callBackTries {
		err := a.deliver(ctx, r)
		if err == nil || ctx.Err() != nil {
			return
		}
		a.server.Log.Warn("cannot deliver a Storage Commitment report", safelog.Int("tries_left", callBackTries-try-1), safelog.Err(errReport.Because(err)))
		task.Sleep(ctx, time.Second<<try)
	}
}

func (a *association) deliver(ctx context.Context, r report) error {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", a.caller.ReportTo)
	if err != nil {
		return err
	}
	if own := a.server.TLS; own != nil {
		host, _, _ := net.SplitHostPort(a.caller.ReportTo)
		socket = tls.Client(socket, &tls.Config{
			MinVersion: tls.VersionTLS12, ServerName: host, Certificates: own.Certificates, RootCAs: own.ClientCAs,
		})
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()

	l, via := &link{socket: socket, idle: IdleTimeout}, presentation{1, commitmentClass, implicitLittleEndian}
	if err := l.write(reportRequest(a.proposed, via)); err != nil {
		return err
	}
	body, err := l.readWhole(pduAccept)
	if err != nil {
		return err
	}
	peerMaxPDU, err := parseAcceptance(body, via.id)
	if err != nil {
		return err
	}
	if err := r.send(l, via, peerMaxPDU); err != nil {
		return err
	}
	if err := awaitSuccess(l); err != nil {
		return err
	}
	l.hangUp(pdu(pduRelease, make([]byte, 4)))
	return nil
}

// reportRequest calls the caller under the titles that it used, the other way round.
func reportRequest(original request, via presentation) []byte {
	titles := original.titles.Reveal()
	const notUser, provider = 0, 1
	role := item(itemRole, binary.BigEndian.AppendUint16(nil, uint16(len(via.class))), []byte(via.class), []byte{notUser, provider})
	return pdu(pduRequest, slices.Concat(
		associationHead(titles[LongestTitle:]+titles[:LongestTitle]),
		item(itemProposal, []byte{via.id, 0, 0, 0}, item(itemAbstractSyntax, []byte(via.class)), item(itemTransferSyntax, []byte(via.syntax))),
		userItem(role),
	))
}

func parseAcceptance(body []byte, context byte) (peerMaxPDU int, err error) {
	if len(body) < itemsStart {
		return 0, errMalformed
	}
	peer, taken := request{maxPDU: MaxPDU}, false
	err = eachItem(body[itemsStart:], func(kind byte, content []byte) error {
		if kind == itemUser {
			return eachItem(content, peer.addUserItem)
		}
		taken = taken || kind == itemAnswer && len(content) >= 4 && content[0] == context && content[2] == accepted
		return nil
	})
	if err == nil && !taken {
		err = errUnexpected
	}
	return peer.maxPDU, err
}

func awaitSuccess(l *link) error {
	first, err := l.nextFragment()
	if err != nil {
		return err
	}
	set, err := io.ReadAll(io.LimitReader(&message{link: l, current: first}, MaxCommand))
	if err != nil {
		return err
	}
	if elements, err := parseElements(set); err != nil || !slices.Equal(elements[elementStatus], []byte{0, 0}) {
		return errUnexpected
	}
	return nil
}

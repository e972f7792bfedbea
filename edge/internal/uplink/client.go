package uplink

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/time/rate"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/socket"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	dialTimeout    = 10 * time.Second
	stallTimeout   = time.Minute
	receiptTimeout = 10 * time.Minute // the workstation reads the whole capture back first
	maxAnswerBytes = 1 << 20
	// largestWrite is the most that a link with a limit gets at once.
	largestWrite = 32 << 10
)

var (
	errURL = fault.New("workstation_url", "the workstation's address is not an https URL",
		"give something like https://workstation.example:8444")
	errUnreachable = fault.New("workstation_unreachable", "cannot reach the workstation",
		"check the network and the workstation's address; 'ringfence-edge doctor' checks the certificates and the clock")
	errNoAnswer = fault.New("no_answer", "the workstation did not grant the request",
		"check that the address is its intake port, and read its log")
	errNoRoute  = fault.New("no_route", "the workstation does not know the request", "check that the address is its intake port, and upgrade it")
	errRejected = fault.New("capture_rejected", "the workstation cannot open the capture",
		"read the workstation's log; then move the entry from set-aside back into the spool and restart, or send it again from its device")
	errRevoked = fault.New(wire.CodeRevoked, "the workstation has revoked this device",
		"enrol the machine as a new device, in a new folder")
	errToken = fault.New(wire.CodeTokenRefused, "the enrolment token is unknown, used or expired", "make another with 'ringfence device token'")
)

// A Client calls the workstation's intake port. It only ever dials out.
type Client struct {
	base *url.URL
	http *http.Client
}

// NewClient returns a client that sends at most bytesPerSecond over all its connections, or any amount if that is 0.
func NewClient(address string, config *tls.Config, bytesPerSecond int) (*Client, error) {
	base, err := url.Parse(address)
	if err != nil || base.Scheme != "https" || base.Hostname() == "" {
		return nil, errURL.About(address)
	}
	budget := rate.NewLimiter(rate.Inf, 2*socket.PieceBytes)
	if bytesPerSecond > 0 {
		budget = rate.NewLimiter(rate.Limit(bytesPerSecond), min(bytesPerSecond, largestWrite))
	}
	// No proxy and no redirects: either would reach an address that no setting names.
	return &Client{base, &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
				return dial(ctx, network, address, config, budget)
			},
			ResponseHeaderTimeout: receiptTimeout, IdleConnTimeout: time.Minute,
			MaxIdleConnsPerHost: parallel + 2, WriteBufferSize: 64 << 10,
		},
	}}, nil
}

// Host returns the workstation's name or address.
func (c *Client) Host() string { return c.base.Hostname() }

// Close ends idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Post sends request as JSON, and reads the answer.
func Post[Answer any](ctx context.Context, c *Client, path string, request any) (answer Answer, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	call, err := c.request(ctx, http.MethodPost, path, bytes.NewReader(body))
	if err == nil {
		err = c.do(call, &answer)
	}
	return answer, err
}

func (c *Client) request(ctx context.Context, method, path string, body io.Reader) (*http.Request, error) {
	return http.NewRequestWithContext(ctx, method, c.base.JoinPath(path).String(), body)
}

func (c *Client) do(request *http.Request, answer any) error {
	response, err := c.http.Do(request)
	for _, pinned := range []error{pki.ErrOtherSite, pki.ErrServerName} {
		if errors.Is(err, pinned) {
			return pinned
		}
	}
	if err != nil {
		return errUnreachable.Because(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return errNoAnswer.Because(err)
	}
	if response.StatusCode == http.StatusOK && json.Unmarshal(body, answer) == nil {
		return nil
	}
	var rejection wire.Rejection
	_ = json.Unmarshal(body, &rejection) // the status is enough to go on
	return cmp.Or[error](errorOf(response.StatusCode, rejection.Code), errNoAnswer)
}

func errorOf(status int, code rings.Code) error {
	switch {
	case status == http.StatusOK:
		return nil
	case status == http.StatusNotFound:
		return errNoRoute
	case status == http.StatusUnprocessableEntity:
		return errRejected
	case code == wire.CodeRevoked:
		return errRevoked
	case code == wire.CodeTokenRefused:
		return errToken
	}
	return cmp.Or[error](wire.DeskRefusal(code), errNoAnswer.With("HTTP status", int64(status)))
}

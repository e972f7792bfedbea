// Package apiclient calls the workstation's API.
package apiclient

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/socket"
	"github.com/ringfence/ringfence/internal/wire"
)

var (
	errCA   = fault.New("ca_file", "cannot read the site's CA certificate", "give the path of the site's ca.pem")
	errCall = fault.New("api_call", "a call to the workstation's API failed",
		"check its address and that it runs, and read its log")
)

// A Refusal is an answer other than success.
type Refusal struct{ wire.Problem }

func (r *Refusal) Error() string { return r.Detail }

// Unwrap carries the status to [fault.Describe], which does not trust Error.
func (r *Refusal) Unwrap() error { return errCall.With("HTTP status", int64(r.Status)) }

// A Client calls as one account.
type Client struct {
	url, token string
	http       *http.Client
}

// New returns a client that trusts the authority in caFile alone, and uses no proxy.
func New(url, caFile, token string) (*Client, error) {
	authority, err := os.ReadFile(caFile)
	roots := x509.NewCertPool()
	if err != nil || !roots.AppendCertsFromPEM(authority) {
		return nil, errCA.About(caFile).Because(err)
	}
	return Trusting(roots, url, token), nil
}

// Trusting is [New] for authorities in hand, or for the system's if roots is nil.
func Trusting(roots *x509.CertPool, url, token string) *Client {
	transport := &http.Transport{TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: roots}, MaxIdleConnsPerHost: 16, DialContext: dial}
	return &Client{url, token, &http.Client{Transport: transport}}
}

func dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialled, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &socket.Conn{Conn: dialled}, nil
}

// Close ends idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// A Body is a request that is sent as it is, and not as JSON.
type Body struct {
	ContentType string
	Content     io.Reader
}

// A Range is a request for part of a file.
type Range struct{ From, Length int64 }

// A Stream is a request of lines that goes on while it is answered. Its caller must end it.
type Stream struct{ io.Reader }

// Send sends request, if any, and returns a successful answer, whose body the caller closes.
func (c *Client) Send(ctx context.Context, method, path string, request any) (*http.Response, error) {
	part, ranged := request.(Range)
	if ranged {
		request = nil
	}
	stream, streaming := request.(Stream)
	if streaming {
		request = Body{"text/plain", stream.Reader}
	}
	body, raw := request.(Body)
	if !raw {
		var text bytes.Buffer
		if request != nil {
			if err := json.NewEncoder(&text).Encode(request); err != nil {
				return nil, err
			}
		}
		body = Body{"application/json", &text}
	}
	call, err := http.NewRequestWithContext(ctx, method, c.url+path, body.Content)
	if err != nil {
		return nil, errCall.Because(err)
	}
	// A server that is to keep the connection would wait for the request's end before it refused.
	call.Close = streaming
	call.Header.Set("Authorization", "Bearer "+c.token)
	call.Header.Set("Content-Type", body.ContentType)
	if ranged {
		call.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", part.From, part.From+part.Length-1))
	}
	response, err := c.http.Do(call)
	if err != nil {
		return nil, errCall.Because(err)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		refusal := &Refusal{wire.Problem{Status: response.StatusCode}}
		_ = json.NewDecoder(response.Body).Decode(&refusal.Problem) // the status is enough to go on
		return nil, refusal
	}
	return response, nil
}

// Do is [Client.Send], and returns the whole answer.
func (c *Client) Do(ctx context.Context, method, path string, request any) ([]byte, error) {
	response, err := c.Send(ctx, method, path, request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, errCall.Because(err)
	}
	return answer, nil
}

// JSON is [Client.Do] without a request body, for an answer that is JSON.
func JSON[T any](ctx context.Context, c *Client, method, path string) (answer T, err error) {
	body, err := c.Do(ctx, method, path, nil)
	if err == nil {
		err = json.Unmarshal(body, &answer)
	}
	return answer, err
}

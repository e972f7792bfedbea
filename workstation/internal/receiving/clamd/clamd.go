// Package clamd asks a ClamAV daemon about a stream.
package clamd

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
)

const (
	chunkBytes = 256 << 10
	scanTime   = 10 * time.Minute
)

var (
	// ErrUnscanned reports a file about which the scanner gave no verdict.
	ErrUnscanned = fault.New("scan_failed", "the virus scanner is unavailable, or refused the file, so nothing was stored",
		"send it again later; check that clamd runs, and that its StreamMaxLength is large enough")
	errAddress = fault.New("bad_setting", "uploads.clamd is neither a socket's full path nor a loopback host:port",
		"clamd has no TLS, so run it on this machine")
)

// A Scanner is a socket's path, or host:port on loopback. The empty one finds nothing.
type Scanner string

// Check refuses an address that would send PHI over a network in the clear.
func (s Scanner) Check() error {
	if s != "" && !filepath.IsAbs(string(s)) && !pki.IsLoopback(string(s)) {
		return errAddress
	}
	return nil
}

// Finds reports whether the scanner finds anything in content.
func (s Scanner) Finds(ctx context.Context, content io.Reader) (bool, error) {
	if s == "" {
		return false, nil
	}
	network := "tcp"
	if filepath.IsAbs(string(s)) {
		network = "unix"
	}
	ctx, cancel := context.WithTimeout(ctx, scanTime)
	defer cancel()
	connection, err := new(net.Dialer).DialContext(ctx, network, string(s))
	if err != nil {
		return false, ErrUnscanned.Because(err)
	}
	defer connection.Close()
	defer context.AfterFunc(ctx, func() { _ = connection.Close() })()
	if err := stream(connection, content); err != nil {
		return false, ErrUnscanned.Because(err)
	}
	verdict, err := bufio.NewReader(io.LimitReader(connection, 4096)).ReadString(0)
	switch {
	case verdict == "stream: OK\x00":
		return false, nil
	case strings.HasSuffix(verdict, " FOUND\x00"):
		return true, nil
	}
	return false, ErrUnscanned.Because(err)
}

// stream sends chunks, each after its length, and then an empty one.
func stream(to io.Writer, content io.Reader) error {
	if _, err := io.WriteString(to, "zINSTREAM\x00"); err != nil {
		return err
	}
	for chunk := make([]byte, 4+chunkBytes); ; {
		n, err := io.ReadFull(content, chunk[4:])
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		binary.BigEndian.PutUint32(chunk, uint32(n))
		if _, err := to.Write(chunk[:4+n]); err != nil || n == 0 {
			return err
		}
	}
}

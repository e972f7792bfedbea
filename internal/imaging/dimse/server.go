// Package dimse receives DICOM instances over the network: the accepting side
// of the upper layer (PS3.8), with C-ECHO, C-STORE, Storage Commitment, Modality
// Worklist and MPPS. It never looks inside an instance, and never logs an AE title, a UID or an address.
package dimse

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

// The limits that every caller is held to.
const (
	// MaxAssociations may be open at once. As many callers again are told to
	// come back later, and the rest wait in the listener's queue.
	MaxAssociations = 64
	// MaxPDU is the length in bytes of the longest PDU, of any type.
	MaxPDU = 256 << 10
	// MaxCommand is the length in bytes of the longest command set.
	MaxCommand = 16 << 10
	// IdleTimeout ends a connection that stays silent, or takes this long to ask for an association.
	IdleTimeout = time.Minute
)

const acceptPause = 100 * time.Millisecond

// A Server is a Storage, Storage Commitment, Modality Worklist, MPPS and Verification SCP.
type Server struct {
	// Store is given each instance as a Part 10 file, straight from the socket,
	// and is called from many goroutines. The reader gives [io.EOF] only after
	// a whole data set, and is valid until Store returns. The sender is told of
	// success if Store read every byte and returned nil, and otherwise that we
	// are out of resources.
	Store func(ctx context.Context, instance io.Reader) error
	// Commit returns a verdict for each reference, and may wait until the given time for a better one.
	Commit func(ctx context.Context, references []Reference, until time.Time) []Verdict
	// Worklist returns the order that a query may find, if there is one.
	Worklist func() (Order, bool)
	// Step hears that the caller with this title starts or ends a procedure step. An error refuses that.
	Step func(caller phi.Text, status StepStatus) error

	// Begin, if set, gives each association and each procedure step the context for its calls of Store, and hears of its end.
	Begin func(context.Context) (_ context.Context, end func())

	// Title, if set, is the only AE title that may be called.
	Title string
	// Callers, if there are any, are the only ones admitted.
	Callers []Caller
	// Refused, if set, hears why a caller was not admitted.
	Refused func(error)
	// TLS, if set, is required of every caller, and used to call one back.
	TLS *tls.Config
	Log *safelog.Logger

	steps steps
	idle  time.Duration // shortened by tests
}

// Serve answers callers until ctx ends. It then closes the listener and every
// connection, waits for the calls of Store, and returns nil.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	serving, stop := context.WithCancel(ctx)
	defer stop()
	defer listener.Close()
	context.AfterFunc(serving, func() { _ = listener.Close() })

	var connections task.Group
	connections.SetLimit(2 * MaxAssociations)
	seats := make(chan struct{}, MaxAssociations)
	reports := &reporting{seats: make(chan struct{}, reportsAtOnce)}
	for {
		socket, err := listener.Accept()
		if err == nil {
			connections.Go(func() error {
				s.serveConnection(serving, socket, seats, reports)
				return nil
			})
			continue
		}
		if ctx.Err() != nil {
			return errors.Join(connections.Wait(), reports.Wait())
		}
		if errors.Is(err, net.ErrClosed) {
			stop()
			return errors.Join(fault.Wrap(err, "accept a DICOM connection"), connections.Wait(), reports.Wait())
		}
		s.Log.Warn("cannot accept a DICOM connection; will keep trying", safelog.Err(err))
		task.Sleep(ctx, acceptPause)
	}
}

func (s *Server) begin(ctx context.Context) (_ context.Context, end func()) {
	if s.Begin == nil {
		return ctx, func() {}
	}
	return s.Begin(ctx)
}

func (s *Server) serveConnection(ctx context.Context, socket net.Conn, seats chan struct{}, reports *reporting) {
	if s.TLS != nil {
		socket = tls.Server(socket, s.TLS)
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()

	// Go sets TCP_NODELAY on what it accepts, and each reply here is one write.
	a := &association{server: s, reports: reports, link: &link{socket: socket, idle: cmp.Or(s.idle, IdleTimeout)}}
	err := fault.Catch(func() error { return a.run(ctx, seats) })
	switch {
	case ctx.Err() != nil:
		return
	case errors.Is(err, errSilent):
		s.Log.Debug("a DICOM caller disconnected without sending anything")
	case err != nil:
		s.Log.Warn("a DICOM association failed", safelog.Err(err))
	}
	if s.Refused != nil && (errors.Is(err, errCalling) || errors.Is(err, errCalled) || errors.Is(err, errHandshake)) {
		s.Refused(err)
	}
	a.link.hangUp(lastPDU(err))
}

package httpserve

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"

	"github.com/ringfence/ringfence/internal/platform/socket"
)

type socketKey struct{}

func withSocket(ctx context.Context, connection net.Conn) context.Context {
	if secured, ok := connection.(*tls.Conn); ok {
		connection = secured.NetConn()
	}
	return context.WithValue(ctx, socketKey{}, connection)
}

// InPieces returns a writer for a large answer, which sends it in few system calls if the request came by a [socket.Listener].
func InPieces(w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	if beneath, ok := r.Context().Value(socketKey{}).(*socket.Conn); ok && r.ProtoMajor == 1 {
		return pieceWriter{w, beneath}
	}
	return w
}

type pieceWriter struct {
	http.ResponseWriter
	socket *socket.Conn
}

func (w pieceWriter) Write(data []byte) (int, error) { return w.socket.Through(w.ResponseWriter, data) }

func (w pieceWriter) ReadFrom(content io.Reader) (int64, error) { return socket.Copy(w, content) }

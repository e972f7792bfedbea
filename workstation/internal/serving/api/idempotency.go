package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	idempotencyHeader = "Idempotency-Key"
	replyLife         = 24 * time.Hour
	maxKeyBytes       = 255
	maxReplyBytes     = 1 << 20
)

var (
	errKey      = fault.New("bad_idempotency_key", "the Idempotency-Key is over 255 bytes, or was used for another request", "make a new key for each new request")
	errUnderWay = fault.New("request_in_progress", "a request with this Idempotency-Key is under way", "send it again in a moment")
)

// A storedReply is the answer to a request that succeeded.
type storedReply struct {
	Request     []byte `json:"request"` // a hash
	Status      int    `json:"status"`
	ContentType string `json:"content_type"`
	Location    string `json:"location"`
	Body        []byte `json:"body"`
}

// once runs serve, unless the caller's Idempotency-Key has been answered already.
// Searches and sessions change nothing that lasts, so their answers are not kept.
func (s *Server) once(w http.ResponseWriter, r *http.Request, operation *huma.Operation, serve http.HandlerFunc) {
	key := r.Header.Get(idempotencyHeader)
	if key == "" || !takesKey(operation) {
		serve(w, r)
		return
	}
	secret, p := s.Privacy.Consent.Patients.Index.Derive("replies"), route.Principal(r.Context())
	lookup := secret.MAC([]byte(p.ID.String()), []byte(p.Role), []byte(key))
	if _, busy := s.underWay.LoadOrStore(string(lookup), true); busy {
		s.kit.Refuse(w, r, errUnderWay)
		return
	}
	defer s.underWay.Delete(string(lookup))
	digest := sha256.New()
	fmt.Fprintln(digest, r.Method, r.URL.RequestURI())
	body := io.TeeReader(r.Body, digest)
	requestHash := func() []byte {
		_, _ = io.Copy(io.Discard, io.LimitReader(body, operation.MaxBodyBytes)) // what is not read makes the hash differ
		return digest.Sum(nil)
	}
	earlier, err := s.earlierReply(r.Context(), secret, lookup)
	switch {
	case len(key) > maxKeyBytes || err == nil && !bytes.Equal(earlier.Request, requestHash()):
		s.kit.Refuse(w, r, errKey)
	case err == nil:
		w.Header().Set("Idempotent-Replay", "true")
		earlier.send(w)
	case !errors.Is(err, catalog.ErrNotFound):
		s.kit.Refuse(w, r, err)
	default:
		r.Body = struct {
			io.Reader
			io.Closer
		}{body, r.Body}
		held := &heldReply{ResponseWriter: w}
		serve(held, r)
		if held.Status = cmp.Or(held.Status, http.StatusOK); held.Status < http.StatusMultipleChoices && len(held.Body) <= maxReplyBytes {
			held.Request, held.ContentType, held.Location = requestHash(), w.Header().Get("Content-Type"), w.Header().Get("Location")
			s.keepReply(r.Context(), secret, lookup, held.storedReply)
		}
		held.send(w)
	}
}

func takesKey(operation *huma.Operation) bool {
	return !route.OnlyReads(operation.Method, operation.Path) && !strings.HasPrefix(operation.Path, "/v1/session") &&
		!strings.HasSuffix(operation.Path, "/export") // whose answer is a file, of any size
}

func (s *Server) earlierReply(ctx context.Context, secret rings.Key, lookup []byte) (reply storedReply, err error) {
	stored, err := s.Catalog.Reply(ctx, lookup)
	if err == nil {
		stored, err = sealed.Decrypt(secret, stored, string(lookup))
	}
	if err == nil {
		err = json.Unmarshal(stored, &reply)
	}
	return reply, err
}

func (s *Server) keepReply(ctx context.Context, secret rings.Key, lookup []byte, reply storedReply) {
	plain, err := json.Marshal(reply)
	if err == nil {
		err = s.Catalog.SaveReply(context.WithoutCancel(ctx), lookup, sealed.Encrypt(secret, plain, string(lookup)), time.Now().Add(replyLife))
	}
	if err != nil {
		s.Log.Warn("cannot keep the answer to a request, so its repeat will be carried out again", safelog.Err(err))
	}
}

func (r storedReply) send(w http.ResponseWriter) {
	for name, value := range map[string]string{"Content-Type": r.ContentType, "Location": r.Location} {
		if value != "" {
			w.Header().Set(name, value)
		}
	}
	w.WriteHeader(r.Status)
	_, _ = w.Write(r.Body) // a client that has gone needs no answer
}

// A heldReply keeps an answer back until it has been stored.
type heldReply struct {
	http.ResponseWriter
	storedReply
}

func (h *heldReply) WriteHeader(status int)      { h.Status = status }
func (h *heldReply) Unwrap() http.ResponseWriter { return h.ResponseWriter }

func (h *heldReply) Write(p []byte) (int, error) {
	h.Body = append(h.Body, p...)
	return len(p), nil
}

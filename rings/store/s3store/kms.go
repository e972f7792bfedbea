package s3store

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/encrypt"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// probeKey names an upload that is begun and never finished.
const probeKey = "ringfence-kms-check"

var (
	errKMSKey = fault.New("s3_kms_key", "s3.kms_key_id is an alias, which no reply would confirm", "give the key's id or its ARN")
	errNoKMS  = fault.New("s3_kms_unconfirmed", "the S3 server did not confirm SSE-KMS under the configured key",
		"check s3.kms_key_id, and that the server has a KMS; or remove the setting")
)

// kms is the key that every write must be confirmed under. The zero one asks for nothing.
type kms struct {
	key     string
	request encrypt.ServerSide
}

func newKMS(key string) (kms, error) {
	if key == "" {
		return kms{}, nil
	}
	if strings.HasPrefix(key, "alias/") || strings.Contains(key, ":alias/") {
		return kms{}, errKMSKey
	}
	request, err := encrypt.NewSSEKMS(key, nil)
	return kms{key, request}, err
}

type replyKey struct{}

// keepReplies hands on the headers of a reply, which the library drops.
type keepReplies struct{ http.RoundTripper }

func (k keepReplies) RoundTrip(request *http.Request) (*http.Response, error) {
	reply, err := k.RoundTripper.RoundTrip(request)
	if last, wanted := request.Context().Value(replyKey{}).(*atomic.Pointer[http.Header]); wanted && err == nil {
		last.Store(&reply.Header)
	}
	return reply, err
}

// watch runs send, and returns the headers of its last reply.
func watch(ctx context.Context, send func(context.Context) error) (http.Header, error) {
	var last atomic.Pointer[http.Header]
	last.Store(&http.Header{})
	err := send(context.WithValue(ctx, replyKey{}, &last))
	return *last.Load(), err
}

// check returns errNoKMS unless a reply names the key. Some servers take the request's header and ignore it.
func (k kms) check(reply http.Header) error {
	// The reply has the ARN, also of a key that was named by its id.
	named := reply.Get(encrypt.SseKmsKeyID)
	if k.key == "" || reply.Get(encrypt.SseGenericHeader) == "aws:kms" && (named == k.key || strings.HasSuffix(named, "/"+k.key) || strings.HasSuffix(named, ":"+k.key)) {
		return nil
	}
	return errNoKMS
}

// confirm runs send, and checks its last reply.
func (k kms) confirm(ctx context.Context, send func(context.Context) error) error {
	reply, err := watch(ctx, send)
	if err != nil {
		return err
	}
	return k.check(reply)
}

// probeKMS has the server confirm the key before any content is sent, since under object lock none could be taken back.
func (s *Store) probeKMS(ctx context.Context, bucket string) error {
	if s.kms.key == "" {
		return nil
	}
	return s.tryUpload(ctx, bucket)
}

// tryUpload stores nothing. It sends a part because MinIO confirms the key there, and not where an upload begins or ends.
func (s *Store) tryUpload(ctx context.Context, bucket string) error {
	upload, err := s.beginUpload(ctx, bucket, probeKey)
	if err != nil {
		return err
	}
	defer s.abort(ctx, bucket, probeKey, upload)
	_, err = s.putPart(ctx, bucket, probeKey, upload, 1, []byte{0})
	return err
}

func (s *Store) beginUpload(ctx context.Context, bucket, key string) (upload string, err error) {
	upload, err = s.core.NewMultipartUpload(ctx, bucket, key, minio.PutObjectOptions{ServerSideEncryption: s.kms.request})
	return upload, explain(ctx, err)
}

func (s *Store) abort(ctx context.Context, bucket, key, upload string) {
	cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
	defer cancel()
	_ = s.core.AbortMultipartUpload(cleanup, bucket, key, upload) // or else abortAbandoned will
}

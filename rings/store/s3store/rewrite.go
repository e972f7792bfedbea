package s3store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

var errUnconditional = fault.New("s3_no_if_match", "the S3 server ignores If-Match on a write, so rewrapping could bring back an erased object",
	"upgrade the server; until then, keep the old generations of the key")

// Rewrite is as [store.Folder.Rewrite]. It refuses a server that does not honour If-Match on a write.
func (s *Store) Rewrite(ctx context.Context, ref rings.Ref, change func([]byte) ([]byte, error)) error {
	bucket, key, err := locate(ref)
	if err != nil {
		return err
	}
	body, read, _, err := s.core.GetObject(ctx, bucket, key, minio.GetObjectOptions{})
	if err != nil {
		return explain(ctx, err)
	}
	content, err := io.ReadAll(body)
	if err = cmp.Or(err, body.Close()); err != nil {
		return explain(ctx, err)
	}
	if err := s.probeIfMatch(ctx, bucket); err != nil {
		return err
	}
	if content, err = change(content); err != nil {
		return err
	}
	var options minio.PutObjectOptions
	options.SetMatchETag(read.ETag)
	version, err := s.overwrite(ctx, bucket, key, content, options)
	if err != nil || !isVersion(version) {
		return err
	}
	// That version alone: any other may be a later object of the same id.
	err = s.core.RemoveObject(ctx, bucket, key, minio.RemoveObjectOptions{VersionID: cmp.Or(read.VersionID, "null")})
	if isMissing(err) {
		return nil
	}
	return explain(ctx, err)
}

// probeIfMatch tries the condition on an object that is missing, and on one that differs. Some servers check only the second.
func (s *Store) probeIfMatch(ctx context.Context, bucket string) (err error) {
	if _, known := s.conditional.Load(bucket); known {
		return nil
	}
	key, content := "ringfence-match-check-"+rings.NewID().String(), []byte{0}
	defer func() {
		if err = cmp.Or(err, s.delete(context.WithoutCancel(ctx), bucket, key)); err == nil {
			s.conditional.Store(bucket, true)
		}
	}()
	wantRefusal := func() error {
		var options minio.PutObjectOptions
		options.SetMatchETag(rings.NewID().String())
		_, err := s.overwrite(ctx, bucket, key, content, options)
		if errors.Is(err, store.ErrNotFound) {
			return nil
		}
		return cmp.Or[error](err, errUnconditional)
	}
	if err := wantRefusal(); err != nil {
		return err
	}
	if err := s.put(ctx, bucket, key, 1, bytes.NewReader(content)); err != nil {
		return err
	}
	return wantRefusal()
}

func failedCondition(err error) bool {
	reply := replyIn(err)
	return reply.StatusCode == http.StatusPreconditionFailed || reply.Code == minio.PreconditionFailed
}

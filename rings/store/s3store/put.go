package s3store

import (
	"bytes"
	"context"
	"crypto/md5" //nolint:gosec // S3 checks transfers by MD5, and object lock demands it.
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/internal/sized"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	leastPartSize  = 16 << 20
	mostParts      = 10_000
	largestObject  = 1 << 40
	abandonedAfter = 24 * time.Hour
	conflictPause  = 200 * time.Millisecond
)

var errTooLarge = fault.New("object_too_large", "the object is too large for the S3 store",
	"nothing was stored; split the capture").With("limit in bytes", largestObject)

func partSize(size int64) int64 { return max(leastPartSize, (size+mostParts-1)/mostParts) }

// Put implements [store.Store], and makes the bucket if it is missing. It holds
// one part in memory, so that a failed request can be sent again: up to 16 MiB,
// or a ten-thousandth of a larger object. Objects end at 1 TiB.
func (s *Store) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	bucket, key, err := locate(ref)
	if err != nil {
		return err
	}
	return s.put(ctx, bucket, key, size, content)
}

func (s *Store) put(ctx context.Context, bucket, key string, size int64, content io.Reader) error {
	if size > largestObject {
		return errTooLarge
	}
	if err := s.ensureBucket(ctx, bucket); err != nil {
		return err
	}
	put := s.putWhole
	if size > leastPartSize {
		put = s.putParts
	}
	err := put(ctx, bucket, key, &sized.Content{Source: content, Left: size, WrongSize: store.ErrWrongSize})
	if errors.Is(err, errNoKMS) {
		err = errors.Join(err, s.delete(context.WithoutCancel(ctx), bucket, key))
	}
	if err != nil && !errors.Is(err, store.ErrExists) {
		s.knownBuckets.Delete(bucket) // it may have been removed
	}
	return err
}

func (s *Store) putWhole(ctx context.Context, bucket, key string, source *sized.Content) error {
	whole, err := source.Next(ctx, make([]byte, max(source.Left, 0)))
	if err != nil {
		return err
	}
	sum := checksum(whole)
	err = s.commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
		options.ServerSideEncryption = s.kms.request
		_, err := s.core.PutObject(ctx, bucket, key, bytes.NewReader(whole), int64(len(whole)), sum, "", options)
		return err
	})
	// A server that refuses in mid-transfer resets the connection, and its reason is lost.
	if errors.Is(err, errUnreachable) {
		if _, err := s.core.StatObject(ctx, bucket, key, minio.StatObjectOptions{}); err == nil {
			return store.ErrExists
		}
	}
	return err
}

// putParts drives the upload itself, because the library's own way drops
// If-None-Match from the last step, where it counts.
func (s *Store) putParts(ctx context.Context, bucket, key string, source *sized.Content) (err error) {
	// This saves the transfer, and covers servers that ignore the condition on the last step.
	if _, err := s.core.StatObject(ctx, bucket, key, minio.StatObjectOptions{}); err == nil {
		return store.ErrExists
	} else if !isMissing(err) {
		return explain(ctx, err)
	}
	s.abortAbandoned(ctx, bucket)

	upload, err := s.beginUpload(ctx, bucket, key)
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			s.abort(ctx, bucket, key, upload)
		}
	}()

	var parts []minio.CompletePart
	for piece := make([]byte, partSize(source.Left)); source.Left > 0; {
		if piece, err = source.Next(ctx, piece); err != nil {
			return err
		}
		part, err := s.core.PutObjectPart(ctx, bucket, key, upload, len(parts)+1, bytes.NewReader(piece), int64(len(piece)),
			minio.PutObjectPartOptions{Md5Base64: checksum(piece), DisableContentSha256: true})
		if err != nil {
			return explain(ctx, err)
		}
		parts = append(parts, minio.CompletePart{PartNumber: part.PartNumber, ETag: part.ETag})
	}
	return s.commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
		_, err := s.core.CompleteMultipartUpload(ctx, bucket, key, upload, parts, options)
		return err
	})
}

// abortAbandoned frees the parts that dead writers left. It is housekeeping, so
// its failures do not fail a write.
func (s *Store) abortAbandoned(ctx context.Context, bucket string) {
	for upload := range s.core.ListIncompleteUploads(ctx, bucket, "", true) {
		if upload.Err == nil && time.Since(upload.Initiated) > s.abandonedAfter {
			_ = s.core.AbortMultipartUpload(ctx, bucket, upload.Key, upload.UploadID)
		}
	}
}

// commit sends the request that makes an object visible, unless one is there.
func (s *Store) commit(ctx context.Context, send func(context.Context, minio.PutObjectOptions) error) error {
	options := minio.PutObjectOptions{DisableContentSha256: true}
	options.SetMatchETagExcept("*")
	for attempt := 1; ; attempt++ {
		err := s.kms.confirm(ctx, func(ctx context.Context) error { return send(ctx, options) })
		if errors.Is(err, errNoKMS) {
			return err
		}
		reply := replyIn(err)
		if reply.StatusCode == http.StatusPreconditionFailed || reply.Code == minio.PreconditionFailed {
			return store.ErrExists
		}
		// A conflict means that another write of this key is under way.
		if reply.StatusCode != http.StatusConflict || attempt == attempts || !task.Sleep(ctx, conflictPause) {
			return explain(ctx, err)
		}
	}
}

func (s *Store) ensureBucket(ctx context.Context, bucket string) error {
	if _, known := s.knownBuckets.Load(bucket); known {
		return nil
	}
	exists, err := s.core.BucketExists(ctx, bucket)
	if err == nil && !exists {
		err = s.core.MakeBucket(ctx, bucket, minio.MakeBucketOptions{Region: s.region})
	}
	// A conflict means that another writer made it first.
	if err != nil && replyIn(err).StatusCode != http.StatusConflict {
		return explain(ctx, err)
	}
	if err := s.probeKMS(ctx, bucket); err != nil {
		return err
	}
	s.knownBuckets.Store(bucket, true)
	return nil
}

func checksum(data []byte) string {
	sum := md5.Sum(data) //nolint:gosec // See the import.
	return base64.StdEncoding.EncodeToString(sum[:])
}

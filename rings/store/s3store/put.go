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
	"github.com/minio/minio-go/v7/pkg/encrypt"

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
	reply, err := commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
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
	if err != nil {
		return err
	}
	return s.keepIfConfirmed(ctx, bucket, key, reply)
}

func (s *Store) keepIfConfirmed(ctx context.Context, bucket, key string, reply http.Header) error {
	if err := s.kms.check(reply); err != nil {
		return errors.Join(err, s.delete(context.WithoutCancel(ctx), bucket, key))
	}
	return nil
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
		part, err := s.putPart(ctx, bucket, key, upload, len(parts)+1, piece)
		if err != nil {
			return err
		}
		parts = append(parts, minio.CompletePart{PartNumber: part.PartNumber, ETag: part.ETag})
	}
	reply, err := commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
		_, err := s.core.CompleteMultipartUpload(ctx, bucket, key, upload, parts, options)
		return err
	})
	// Each part was confirmed, so this reply may be silent, as MinIO's is. It must not name another key.
	if err != nil || reply.Get(encrypt.SseGenericHeader) == "" {
		return err
	}
	return s.keepIfConfirmed(ctx, bucket, key, reply)
}

func (s *Store) putPart(ctx context.Context, bucket, key, upload string, number int, piece []byte) (part minio.ObjectPart, err error) {
	err = s.kms.confirm(ctx, func(ctx context.Context) (err error) {
		part, err = s.core.PutObjectPart(ctx, bucket, key, upload, number, bytes.NewReader(piece), int64(len(piece)),
			minio.PutObjectPartOptions{Md5Base64: checksum(piece), DisableContentSha256: true})
		return explain(ctx, err)
	})
	return part, err
}

// overwrite stores content in place of an object, and returns the new version's id if the bucket has versions.
// It probes each time, because without versions an unconfirmed write cannot be taken back: it is the only copy.
func (s *Store) overwrite(ctx context.Context, bucket, key string, content []byte, options minio.PutObjectOptions) (version string, err error) {
	if err := s.probeKMS(ctx, bucket); err != nil {
		return "", err
	}
	options.DisableContentSha256, options.ServerSideEncryption = true, s.kms.request
	err = s.kms.confirm(ctx, func(ctx context.Context) error {
		stored, err := s.core.PutObject(ctx, bucket, key, bytes.NewReader(content), int64(len(content)), checksum(content), "", options)
		if version = stored.VersionID; failedCondition(err) {
			return store.ErrNotFound // the one that was to be replaced
		}
		return explain(ctx, err)
	})
	if errors.Is(err, errNoKMS) && isVersion(version) {
		err = errors.Join(err, explain(ctx, s.core.RemoveObject(context.WithoutCancel(ctx), bucket, key, minio.RemoveObjectOptions{VersionID: version})))
	}
	return version, err
}

func isVersion(id string) bool { return id != "" && id != "null" }

// abortAbandoned frees the parts that dead writers left. It is housekeeping, so
// its failures do not fail a write.
func (s *Store) abortAbandoned(ctx context.Context, bucket string) {
	for upload := range s.core.ListIncompleteUploads(ctx, bucket, "", true) {
		if upload.Err == nil && time.Since(upload.Initiated) > s.abandonedAfter {
			_ = s.core.AbortMultipartUpload(ctx, bucket, upload.Key, upload.UploadID)
		}
	}
}

// commit sends the request that makes an object visible, unless one is there. It returns the reply's headers.
func commit(ctx context.Context, send func(context.Context, minio.PutObjectOptions) error) (http.Header, error) {
	options := minio.PutObjectOptions{DisableContentSha256: true}
	options.SetMatchETagExcept("*")
	for attempt := 1; ; attempt++ {
		headers, err := watch(ctx, func(ctx context.Context) error { return send(ctx, options) })
		if failedCondition(err) {
			return nil, store.ErrExists
		}
		// A conflict means that another write of this key is under way.
		if replyIn(err).StatusCode != http.StatusConflict || attempt == attempts || !task.Sleep(ctx, conflictPause) {
			return headers, explain(ctx, err)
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

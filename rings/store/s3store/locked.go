package s3store

import (
	"bytes"
	"context"
	"io"
	"iter"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/store"
)

var errNotLocked = fault.New("s3_not_locked", "the bucket exists without object lock",
	"turn object lock on for it, or remove it so that it is made anew")

// A Locked is a bucket of small objects under object lock in compliance mode:
// until its retention ends, no account can remove an object. A later version or
// a delete marker can still be laid on top, so reads go to the first version.
type Locked struct {
	store     *Store
	bucket    string
	retention time.Duration
}

// Locked returns a bucket on the store's server, whose objects are each kept for retention.
func (s *Store) Locked(bucket string, retention time.Duration) *Locked {
	return &Locked{s, bucket, retention}
}

// Add stores an object of up to 16 MiB, or fails with [store.ErrExists]. It makes the bucket if that is missing.
func (l *Locked) Add(ctx context.Context, name string, content []byte) error {
	if len(content) > leastPartSize {
		return store.ErrWrongSize
	}
	if err := l.ensureBucket(ctx); err != nil {
		return err
	}
	reply, err := commit(ctx, func(ctx context.Context, options minio.PutObjectOptions) error {
		options.ServerSideEncryption = l.store.kms.request
		options.Mode, options.RetainUntilDate = minio.Compliance, time.Now().Add(l.retention).UTC()
		_, err := l.store.core.PutObject(ctx, l.bucket, name, bytes.NewReader(content), int64(len(content)), checksum(content), "", options)
		return err
	})
	if err == nil {
		err = l.store.kms.check(reply)
	}
	if err != nil {
		l.store.knownBuckets.Delete(l.bucket)
	}
	return err
}

// TryUpload is as in [Named.TryUpload].
func (l *Locked) TryUpload(ctx context.Context) error {
	if err := l.ensureBucket(ctx); err != nil {
		return err
	}
	return l.store.tryUpload(ctx, l.bucket)
}

func (l *Locked) ensureBucket(ctx context.Context) error {
	if _, known := l.store.knownBuckets.Load(l.bucket); known {
		return nil
	}
	core := l.store.core
	exists, err := core.BucketExists(ctx, l.bucket)
	if err == nil && !exists {
		err = core.MakeBucket(ctx, l.bucket, minio.MakeBucketOptions{Region: l.store.region, ObjectLocking: true})
	}
	if err != nil && replyIn(err).StatusCode != http.StatusConflict {
		return explain(ctx, err)
	}
	// Some servers take the headers of a lock without keeping one.
	state, _, _, _, err := core.GetObjectLockConfig(ctx, l.bucket)
	if status := replyIn(err).StatusCode; status == http.StatusNotFound || status == http.StatusNotImplemented || err == nil && state != "Enabled" {
		return errNotLocked
	}
	if err != nil {
		return explain(ctx, err)
	}
	if err = l.store.probeKMS(ctx, l.bucket); err == nil {
		l.store.knownBuckets.Store(l.bucket, true)
	}
	return err
}

// Names yields in order the names that sort after a text, hidden objects included.
func (l *Locked) Names(ctx context.Context, after string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		var last string
		for info, err := range l.versions(ctx, minio.ListObjectsOptions{StartAfter: after}) {
			if (err != nil || info.Key != last) && !yield(info.Key, err) {
				return
			}
			last = info.Key
		}
	}
}

// Read returns the first version of an object, or [store.ErrNotFound].
func (l *Locked) Read(ctx context.Context, name string) ([]byte, error) {
	var first minio.ObjectInfo
	for info, err := range l.versions(ctx, minio.ListObjectsOptions{Prefix: name}) {
		if err != nil {
			return nil, err
		}
		if info.Key == name {
			first = info // the newest comes first
		}
	}
	if first.Key == "" {
		return nil, store.ErrNotFound
	}
	body, _, _, err := l.store.core.GetObject(ctx, l.bucket, name, minio.GetObjectOptions{VersionID: first.VersionID})
	if err != nil {
		return nil, explain(ctx, err)
	}
	defer body.Close()
	content, err := io.ReadAll(io.LimitReader(body, leastPartSize))
	return content, explain(ctx, err)
}

func (l *Locked) versions(ctx context.Context, options minio.ListObjectsOptions) iter.Seq2[minio.ObjectInfo, error] {
	options.WithVersions = true
	return func(yield func(minio.ObjectInfo, error) bool) {
		for info := range l.store.core.ListObjectsIter(ctx, l.bucket, options) {
			if isMissing(info.Err) || !info.IsDeleteMarker && !yield(info, explain(ctx, info.Err)) || info.Err != nil {
				return
			}
		}
		// The library ends a cancelled listing as if it were complete.
		if err := ctx.Err(); err != nil {
			yield(minio.ObjectInfo{}, err)
		}
	}
}

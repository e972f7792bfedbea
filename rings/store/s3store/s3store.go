// Package s3store keeps objects in S3, or in a server that speaks it, with a
// bucket for each tenant and ring. Start with [Open].
//
// The server must honour If-None-Match on a write: that is what keeps one of two
// simultaneous writers from replacing the other's object.
package s3store

import (
	"context"
	"crypto/tls"
	"errors"
	"iter"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

var (
	errUnreachable = fault.New("s3_unreachable", "the connection to the S3 server failed",
		"check s3.endpoint and the network, and that the server is running and offers TLS 1.3")
	errUntrusted = fault.New("s3_untrusted", "the S3 server's certificate is not trusted",
		"check s3.ca_file, the host name in s3.endpoint and this machine's clock")
	errDenied = fault.New("s3_denied", "the S3 server denied the request",
		"check s3.access_key_id, s3.secret_key_file, that key's permissions, any retention rule and this machine's clock")
	errElsewhere = fault.New("s3_region", "the S3 server wants another address or region", "correct s3.endpoint and s3.region")
	errRefused   = fault.New("s3_refused", "the S3 server did not carry out the request", "look in the server's log")
)

// A Store is a [store.Store] on S3.
type Store struct {
	core           *minio.Core
	transport      http.RoundTripper
	region         string
	kms            kms
	abandonedAfter time.Duration
	knownBuckets   sync.Map
	conditional    sync.Map // the buckets in which If-Match was seen to work
}

func locate(ref rings.Ref) (bucket, key string, err error) {
	if !ref.Valid() || ref.Ring == rings.RAM {
		return "", "", store.ErrBadRef
	}
	return rings.Bucket(ref.Tenant, ref.Ring), ref.ID.String(), nil
}

// Open implements [store.Store]. Reads that follow one another share a request.
func (s *Store) Open(ctx context.Context, ref rings.Ref) (store.Object, error) {
	bucket, key, err := locate(ref)
	if err != nil {
		return nil, err
	}
	return s.open(ctx, bucket, key)
}

func (s *Store) open(ctx context.Context, bucket, key string) (store.Object, error) {
	info, err := s.core.StatObject(ctx, bucket, key, minio.StatObjectOptions{})
	if err != nil {
		return nil, explain(ctx, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	return &object{ctx: ctx, cancel: cancel, core: s.core, bucket: bucket, key: key, etag: info.ETag, size: info.Size}, nil
}

// List implements [store.Store].
func (s *Store) List(ctx context.Context, tenant rings.ID, ring rings.Ring) iter.Seq2[rings.ID, error] {
	return func(yield func(rings.ID, error) bool) {
		if tenant.IsZero() || !ring.Valid() || ring == rings.RAM {
			yield(rings.ID{}, store.ErrBadRef)
			return
		}
		for name, err := range s.names(ctx, rings.Bucket(tenant, ring), minio.ListObjectsOptions{}) {
			id, notOne := rings.ParseID(name)
			if (err != nil || notOne == nil && id.String() == name) && !yield(id, err) {
				return
			}
		}
	}
}

func (s *Store) names(ctx context.Context, bucket string, options minio.ListObjectsOptions) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for info := range s.core.ListObjectsIter(ctx, bucket, options) {
			if isMissing(info.Err) || !yield(info.Key, explain(ctx, info.Err)) || info.Err != nil {
				return
			}
		}
		// The library ends a cancelled listing as if it were complete.
		if err := ctx.Err(); err != nil {
			yield("", err)
		}
	}
}

// Delete implements [store.Store]. It removes every version, because a plain
// delete in a versioned bucket only hides the object.
func (s *Store) Delete(ctx context.Context, ref rings.Ref) error {
	bucket, key, err := locate(ref)
	if err != nil {
		return err
	}
	return s.delete(ctx, bucket, key)
}

// delete lists the versions until none is left, since a rewrite may add one behind the first listing.
func (s *Store) delete(ctx context.Context, bucket, key string) error {
	for removed := map[string]bool{}; ; {
		versions, err := s.versions(ctx, bucket, key)
		if err != nil {
			return explain(ctx, err)
		}
		versions = slices.DeleteFunc(versions, func(version string) bool { return removed[version] })
		if len(versions) == 0 {
			return nil
		}
		for _, version := range versions {
			err := s.core.RemoveObject(ctx, bucket, key, minio.RemoveObjectOptions{VersionID: version})
			if removed[version] = true; err != nil && !isMissing(err) {
				return explain(ctx, err)
			}
		}
	}
}

func (s *Store) versions(ctx context.Context, bucket, key string) ([]string, error) {
	var versions []string
	for info := range s.core.ListObjectsIter(ctx, bucket, minio.ListObjectsOptions{Prefix: key, WithVersions: true}) {
		switch {
		case isMissing(info.Err):
			return nil, nil
		case replyIn(info.Err).StatusCode == http.StatusNotImplemented:
			return []string{""}, nil // this server keeps no versions
		case info.Err != nil:
			return nil, info.Err
		case info.Key == key:
			versions = append(versions, info.VersionID)
		}
	}
	return versions, ctx.Err()
}

// replyIn returns the server's answer, or the zero one if err is of another kind.
func replyIn(err error) minio.ErrorResponse {
	reply, _ := errors.AsType[minio.ErrorResponse](err)
	return reply
}

func isMissing(err error) bool {
	code := replyIn(err).Code
	return code == minio.NoSuchKey || code == minio.NoSuchBucket || code == minio.NoSuchVersion
}

// explain turns the library's error into one with a next step.
func explain(ctx context.Context, err error) error {
	reply := replyIn(err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case untrusted:
		return errUntrusted
	case isMissing(err):
		return store.ErrNotFound
	case reply.StatusCode == 0:
		return errUnreachable.Because(err)
	case reply.StatusCode == http.StatusForbidden:
		return errDenied
	case reply.StatusCode/100 == 3 || reply.Code == minio.AuthorizationHeaderMalformed || reply.Code == minio.InvalidRegion:
		return errElsewhere
	}
	return errRefused.With("HTTP status", int64(reply.StatusCode))
}

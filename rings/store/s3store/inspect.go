package s3store

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// An Answer is what a server says of one setting.
type Answer string

// The answers. Unknown is for a server that will not say.
const (
	Yes     Answer = "yes"
	No      Answer = "no"
	Unknown Answer = "unknown"
)

// A Bucket is how one is set up.
type Bucket struct {
	Exists bool
	// Public says that someone without credentials can list or read it, or that its policy would let them in.
	Public                       Answer
	Versioned, Locked, Encrypted Answer
}

// answerOf takes a setting that is not found for one that is off.
func answerOf(on bool, err error) Answer {
	switch {
	case err != nil && replyIn(err).StatusCode != http.StatusNotFound:
		return Unknown
	case on && err == nil:
		return Yes
	}
	return No
}

// Inspect reads a bucket's settings, and changes nothing.
func (s *Store) Inspect(ctx context.Context, bucket string) (found Bucket, err error) {
	if found.Exists, err = s.core.BucketExists(ctx, bucket); err != nil || !found.Exists {
		return found, explain(ctx, err)
	}
	versioning, err := s.core.GetBucketVersioning(ctx, bucket)
	found.Versioned = answerOf(versioning.Enabled(), err)
	lock, _, _, _, err := s.core.GetObjectLockConfig(ctx, bucket)
	found.Locked = answerOf(lock == "Enabled", err)
	encryption, err := s.core.GetBucketEncryption(ctx, bucket)
	found.Encrypted = answerOf(encryption != nil && len(encryption.Rules) > 0, err)
	policy, err := s.core.GetBucketPolicy(ctx, bucket)
	if found.Public = answerOf(admitsAnyone(policy), err); s.answersAStranger(ctx, bucket) {
		found.Public = Yes
	}
	return found, ctx.Err()
}

func admitsAnyone(policy string) bool {
	type statement struct {
		Effect                  string
		Principal, NotPrincipal json.RawMessage
	}
	var many struct{ Statement []statement }
	if json.Unmarshal([]byte(policy), &many) != nil {
		var one struct{ Statement statement }
		_ = json.Unmarshal([]byte(policy), &one) // a bucket without a policy has none
		many.Statement = []statement{one.Statement}
	}
	return slices.ContainsFunc(many.Statement, func(s statement) bool {
		return s.Effect == "Allow" && (bytes.Contains(s.Principal, []byte(`"*"`)) || s.NotPrincipal != nil)
	})
}

// answersAStranger lists the bucket without credentials, which also finds a public grant.
func (s *Store) answersAStranger(ctx context.Context, bucket string) bool {
	endpoint := s.core.EndpointURL()
	stranger, err := minio.New(endpoint.Host, &minio.Options{
		Creds: credentials.NewStaticV4("", "", ""), Secure: endpoint.Scheme == "https", Transport: s.transport,
		Region: s.region, BucketLookup: minio.BucketLookupPath, MaxRetries: 1,
	})
	if err != nil {
		return false
	}
	stranger.SetS3EnableDualstack(false)
	for object := range stranger.ListObjectsIter(ctx, bucket, minio.ListObjectsOptions{MaxKeys: 1}) {
		return object.Err == nil
	}
	return ctx.Err() == nil
}

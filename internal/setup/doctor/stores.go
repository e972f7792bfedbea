package doctor

import (
	"context"
	"fmt"
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

const leastFreeBytes = 1 << 30

// A Use is what a store holds.
type Use int

// The uses.
const (
	Sealed Use = iota // Ring 1 or 2, which erasure must be able to delete
	Public
	AuditLog
	Backup
)

// Store checks a folder, or audits a bucket.
func (d *Doctor) Store(ctx context.Context, name rings.Code, cfg objectstore.Config, bucket string, use Use) {
	if cfg.Folder != "" {
		if d.Folder(name, cfg.Folder); d.Write {
			d.Try(ctx, name, "a file was written there, and removed", func(context.Context) error { return tryFolder(cfg.Folder) })
		}
		if use == AuditLog {
			d.Warn(name, "the archive is a folder, which whoever runs this machine can change", "set audit.archive.s3, for a bucket under object lock")
		}
		return
	}
	if d.Write {
		d.Try(ctx, name, bucket+" took a write", func(ctx context.Context) error { return tryBucket(ctx, cfg.S3, bucket, use) })
	}
	var found s3store.Bucket
	if !d.Try(ctx, name, cfg.S3.Endpoint+" answers", func(ctx context.Context) error {
		server, err := s3store.Open(cfg.S3)
		if err == nil {
			found, err = server.Inspect(ctx, bucket)
		}
		return err
	}) {
		return
	}
	if !found.Exists {
		d.Warn(name, "the bucket "+bucket+" does not exist yet", "it is made at the first write, with the server's defaults; deploy/terraform makes a guarded one")
		return
	}
	d.audit(name, bucket, found, use)
}

func (d *Doctor) audit(name rings.Code, bucket string, found s3store.Bucket, use Use) {
	const yes, no = s3store.Yes, s3store.No
	note := func(what string, got s3store.Answer, wrong s3store.Answer, grave bool, next string) {
		switch detail := bucket + ": " + what + ": " + string(got); {
		case got == s3store.Unknown:
			d.Warn(name, detail, "let this account read that setting, or check it by hand")
		case got != wrong:
			d.OK(name, detail)
		case grave:
			d.Fail(name, detail, next)
		default:
			d.Warn(name, detail, next)
		}
	}
	switch use {
	case Public:
		note("public access", found.Public, "", false, "")
		note("versioning", found.Versioned, no, false, "turn it on, so that a release cannot be deleted by mistake")
		return
	case AuditLog:
		note("object lock", found.Locked, no, true, "make the bucket anew, with object lock")
	default:
		note("object lock", found.Locked, yes, false, "a locked version cannot be erased: see that the bucket has no default retention")
	}
	note("public access", found.Public, yes, true, "remove the public policy or grant, and block public access")
	if use == Backup {
		note("versioning", found.Versioned, yes, false, "see that old versions expire within a day: a file that is replaced leaves one behind")
	} else {
		note("versioning", found.Versioned, no, false, "turn it on, so that an object cannot be deleted by mistake")
	}
	note("encryption by default", found.Encrypted, no, false, "turn on SSE-KMS; Ringfence encrypts the objects either way")
}

// Folder checks the disk that a folder is on, or will be.
func (d *Doctor) Folder(name rings.Code, dir string) {
	var disk syscall.Statfs_t
	existing := nearest(dir)
	_ = syscall.Statfs(existing, &disk) // or else it has no room
	const mayWrite = 2
	free := disk.Bavail * uint64(disk.Bsize)
	switch detail := fmt.Sprintf("%s has %d MiB free", dir, free>>20); {
	case syscall.Access(existing, mayWrite) != nil:
		d.Fail(name, "this user cannot write to "+existing, "run as the service's user, or correct its owner")
	case free < leastFreeBytes:
		d.Fail(name, detail, "make room; edges keep their captures meanwhile")
	default:
		d.OK(name, detail)
	}
}

package doctor

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

var (
	errTrial    = fault.New("trial_write", "a trial file could not be written and removed", "check that the disk is mounted for writing, and has hard links")
	errReadBack = fault.New("trial_differs", "a trial object came back changed", "look in the server's log")
)

// trialName is that of an unfinished file, which stores pass over and backups clear away.
func trialName() string { return ".partial-doctor-" + rings.NewID().String() }

// nearest returns dir, or the closest folder above it that exists.
func nearest(dir string) string {
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(dir); err == nil {
			break
		}
	}
	return dir
}

func tryFolder(dir string) error {
	path := filepath.Join(nearest(dir), trialName())
	err := durable.Create(path, func(w io.Writer) error {
		_, err := w.Write([]byte{0})
		return err
	})
	if err = cmp.Or(err, os.Remove(path)); err != nil {
		return errTrial.Because(err)
	}
	return nil
}

// tryBucket finishes no object where it could not be deleted again.
func tryBucket(ctx context.Context, cfg s3store.Config, bucket string, use Use) (err error) {
	server, err := s3store.Open(cfg)
	if err != nil {
		return err
	}
	if use == AuditLog {
		return server.Locked(bucket, 0).TryUpload(ctx)
	}
	place, name := server.Named(bucket), trialName()
	if err := place.TryUpload(ctx); err != nil || use == Public {
		return err
	}
	defer func() {
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), checkTime)
		defer cancel()
		err = cmp.Or(err, place.Delete(cleanup, name))
	}()
	if err := place.Put(ctx, name, int64(len(name)), bytes.NewReader([]byte(name))); err != nil {
		return err
	}
	object, err := place.Open(ctx, name)
	if err != nil {
		return err
	}
	defer object.Close()
	got, err := io.ReadAll(io.NewSectionReader(object, 0, object.Size()))
	if err == nil && string(got) != name {
		return errReadBack
	}
	return err
}

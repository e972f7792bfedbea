package trail

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// run keeps the trail running until stop is called.
func (s *site) run() (stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var running task.Group
	running.Go(func() error { return s.Run(ctx) })
	return func() { cancel(); Must(0, running.Wait()) }
}

func TestWithTheArchiveDownNothingBlocksAndNothingIsLost(t *testing.T) {
	const up, dropping, hanging = 0, 1, 2
	server := s3test.Start(t)
	var state, hung atomic.Int64
	forward := httputil.NewSingleHostReverseProxy(Must(url.Parse(server.Config.Endpoint)))
	forward.Transport = &http.Transport{DisableCompression: true}
	link := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for ; state.Load() == hanging; time.Sleep(time.Millisecond) {
			hung.Add(1)
		}
		if state.Load() == dropping {
			panic(http.ErrAbortHandler)
		}
		forward.ServeHTTP(w, r)
	}))
	defer link.Close()
	defer state.Store(up)
	server.Config.Endpoint = link.URL
	s := newSite(t, objectstore.Config{S3: server.Config})
	s.recordAndShip(10)
	signedAndArchived := func(signed, archived int64) {
		t.Helper()
		testenv.Eventually(t, "the status is as expected", func() bool {
			status := Must(s.Status(t.Context()))
			return status.Signed == signed && status.Archived == archived
		})
	}

	state.Store(hanging)
	stop := s.run()
	s.record(10)
	testenv.Eventually(t, "a request hangs", func() bool { return hung.Load() > 0 })
	s.record(10)
	signedAndArchived(30, 10)
	state.Store(dropping)
	testenv.Eventually(t, "the status says why", func() bool { return Must(s.Status(t.Context())).Trouble != nil })
	stop()
	s.restart(func() {})
	stop = s.run()
	s.record(10)
	signedAndArchived(40, 10)

	state.Store(up)
	signedAndArchived(40, 40)
	s.record(1)
	stop()
	if count, err := s.verify(s.archived(""), s.export()); err != nil || count != 41 {
		t.Errorf("the archive has %d events: %v", count, err)
	}
}

func TestTheBucketsOwnerCannotRemoveHideOrReplaceASegment(t *testing.T) {
	ctx, server := t.Context(), s3test.Start(t)
	s := newSite(t, objectstore.Config{S3: server.Config})
	s.recordAndShip(2)
	backup := s.backup()
	s.recordAndShip(3)
	s.recordAndShip(4)
	before, bucket := s.export(), "audit-"+s.Site.Tenant.String()
	owner := Must(minio.New(strings.TrimPrefix(server.Config.Endpoint, "http://"), &minio.Options{
		Creds:     credentials.NewStaticV4(server.Config.AccessKeyID, strings.TrimSpace(string(Must(os.ReadFile(server.Config.SecretKeyFile)))), ""),
		Transport: &http.Transport{}, Region: "us-east-1",
	}))
	for i, segment := range Must(s.list(ctx, 0)) {
		name := segment.name()
		// This server's reply about retention is not one that the library reads, but its headers are.
		stored := Must(owner.StatObject(ctx, bucket, name, minio.StatObjectOptions{}))
		until := Must(time.Parse(time.RFC3339, stored.Metadata.Get("X-Amz-Object-Lock-Retain-Until-Date")))
		if stored.Metadata.Get("X-Amz-Object-Lock-Mode") != "COMPLIANCE" || time.Until(until).Round(time.Hour) != time.Hour {
			t.Fatalf("the lock: %v", stored.Metadata)
		}
		if owner.RemoveObject(ctx, bucket, name, minio.RemoveObjectOptions{VersionID: stored.VersionID, GovernanceBypass: true}) == nil {
			t.Error("a segment was removed")
		}
		// A server may refuse these too.
		if i%2 == 0 {
			_ = owner.RemoveObject(ctx, bucket, name, minio.RemoveObjectOptions{})
		} else {
			_, _ = owner.PutObject(ctx, bucket, name, strings.NewReader("other"), 5, minio.PutObjectOptions{SendContentMd5: true})
		}
	}
	if s.archived("") != before {
		t.Error("the archive has changed")
	}
	if s.restore(backup); s.count("sample") != 9 {
		t.Errorf("%d events after a restore", s.count("sample"))
	}

	unlocked := newSite(t, s.archive)
	Must(0, owner.MakeBucket(ctx, "audit-"+unlocked.Site.Tenant.String(), minio.MakeBucketOptions{}))
	unlocked.record(1)
	Must(unlocked.Checkpoint(ctx))
	if err := unlocked.ship(ctx); fault.CodeOf(err) != "s3_not_locked" {
		t.Errorf("a bucket without a lock: %v", err)
	}
	if _, err := unlocked.ArchivedExport(ctx, ""); !errors.Is(err, ErrNoHistory) {
		t.Errorf("an empty archive: %v", err)
	}
}

// Each writer waits for its event's sync before it makes the next. Signing and shipping run meanwhile.
func BenchmarkDurableEvents(b *testing.B) {
	const writers, events, target = 64, 128_000, 5000
	s := newSite(b, inFolder(b))
	s.Every = time.Second
	defer s.run()()
	for b.Loop() {
		var writing task.Group
		for range writers {
			writing.Go(func() (err error) {
				for i := 0; i < events/writers && err == nil; i++ {
					err = s.Catalog.Record(b.Context(), s.event())
				}
				return err
			})
		}
		Must(0, writing.Wait())
	}
	perSecond := float64(Must(s.Catalog.LogSize(b.Context()))) / b.Elapsed().Seconds()
	if b.ReportMetric(perSecond, "events/s"); perSecond < target {
		b.Errorf("%.0f events a second, and the target is %d", perSecond, target)
	}
}

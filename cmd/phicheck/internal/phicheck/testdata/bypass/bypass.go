package bypass

import (
	"context"
	"fmt"
	"io"
	_ "log"        // want "another logger"
	_ "log/slog"   // want "another logger"
	_ "log/syslog" // want "another logger"
	"net/http"
	"os"
	"runtime/debug"
	"sync"
	"syscall"

	_ "go.uber.org/zap"         // want "another logger"
	_ "go.uber.org/zap/zapcore" // want "another logger"
	"golang.org/x/sync/errgroup"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

func output(w io.Writer) {
	fmt.Print()                               // want "round the logger"
	fmt.Println()                             // want "round the logger"
	_ = fmt.Printf                            // want "round the logger"
	print()                                   // want "round the logger"
	println()                                 // want "round the logger"
	fmt.Fprint(os.Stdout)                     // want "round the logger"
	_ = os.Stderr                             // want "round the logger"
	_ = os.NewFile(2, "")                     // want "round the logger"
	_, _ = syscall.Write(syscall.Stderr, nil) // want "round the logger"
	_, _ = os.Create("/dev/stderr")           // want "round the logger"
	_, _ = os.Create("/dev/" + "./stdout")    // want "round the logger"
	_, _ = os.Create("/proc/self/fd/2")       // want "round the logger"
	debug.PrintStack()                        // want "round the logger"

	fmt.Fprint(w, os.Stdin, "/dev/null", "/proc/self/fd/12", "/dev/ttyUSB0")
	print := func() {}
	print()
}

func serve(lib *safelog.Library) {
	_ = &http.Server{}               // want "net/http would log"
	_ = http.Server{ErrorLog: nil}   // want "net/http would log"
	_ = []*http.Server{{}}           // want "net/http would log"
	_ = new(http.Server)             // want "net/http would log"
	var _ http.Server                // want "net/http would log"
	_ = http.ListenAndServe("", nil) // want "net/http would log"
	_, _ = http.Serve, http.ServeTLS // want "net/http would log" "net/http would log"

	var server *http.Server
	server = &http.Server{ErrorLog: lib.Std(safelog.Warn)}
	_ = server.ListenAndServe()
}

func codes(text string, code rings.Code) {
	_ = rings.Code(text)         // want "a code made at run time"
	_ = rings.Code([]byte(text)) // want "a code made at run time"

	const fixed = "fixed"
	_, _, _ = rings.Code(fixed+"_too"), rings.Code(code), string(code)
}

func goroutines(waiting *sync.WaitGroup, group *errgroup.Group, ours *task.Group) {
	go codes("", "") // want "uncaught panic"
	waiting.Go(nil)  // want "uncaught panic"
	group.Go(nil)    // want "uncaught panic"
	group.TryGo(nil) // want "uncaught panic"

	ours.Go(nil)
	waiting.Wait()
}

func writes(ctx context.Context, s store.Store, folder *store.Folder, d policy.Destination, ref rings.Ref, pool *sync.Pool) {
	_ = s.Put(ctx, ref, 0, nil)      // want "needs a permit"
	_ = folder.Put(ctx, ref, 0, nil) // want "needs a permit"
	_ = folder.Rewrite               // want "needs a permit"
	_ = d.Store.Put                  // want "needs a permit"

	_ = d.Write(ctx, policy.Permit{}, ref, nil)
	_, _ = s.Open(ctx, ref)
	pool.Put(nil)
}

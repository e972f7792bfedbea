package safelog_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// marker is made at run time, as every real identifier is.
var marker = strings.ToUpper("marker^name")

func TestALineHoldsItsTypedFields(t *testing.T) {
	var out bytes.Buffer
	id := rings.NewID()
	cause := fault.New("sample", "it broke", "mend it").About(marker).Because(&os.PathError{Op: "open", Path: marker, Err: os.ErrNotExist})
	logger := safelog.New(&out, safelog.Info).With(safelog.ID("capture", id))
	logger.Debug("below the level")
	logger.Warn("step failed", safelog.Code("reason", rings.Code(marker)), safelog.Int("ring", rings.Features),
		safelog.Bool("retry", true), safelog.Duration("pause", time.Second/2), safelog.Err(fmt.Errorf("%s: %w", marker, cause)), safelog.Err(nil))

	var line map[string]any
	if err := json.Unmarshal(out.Bytes(), &line); err != nil {
		t.Fatalf("%v in %s", err, &out)
	}
	delete(line, "time")
	got, _ := json.Marshal(line)
	want := `{"capture":"` + id.String() + `","code":"sample","error":"it broke: file does not exist","hint":"mend it",` +
		`"level":"warn","msg":"step failed","pause":0.5,"reason":"invalid_code","retry":true,"ring":2}`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestALibraryKeepsOnlyWhatWasCompiledIn(t *testing.T) {
	var out bytes.Buffer
	safelog.New(&out, safelog.Debug).Library("fuse").Log(safelog.Warn,
		"lookup of %s failed", marker, []byte(marker), errors.New(marker), struct{ Name string }{marker}, marker[:1], 3)
	message := "lookup of %s failed"
	if runtime.GOOS != "linux" {
		message = "[withheld]"
	}
	var line struct{ Parts []any }
	if err := json.Unmarshal(out.Bytes(), &line); err != nil {
		t.Fatal(err)
	}
	if got, want := fmt.Sprint(line.Parts), "["+message+" [withheld] [withheld] <errors.errorString> [withheld] [withheld] 3]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAHandlersPanicIsLoggedWithoutItsValue(t *testing.T) {
	var out bytes.Buffer
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(marker) }))
	server.Config.ErrorLog = safelog.New(&out, safelog.Debug).Library("net/http").Std(safelog.Warn)
	server.Start()
	if response, err := server.Client().Get(server.URL); err == nil {
		_ = response.Body.Close()
	}
	server.Close()
	if text := out.String(); strings.Contains(text, marker) || !strings.Contains(text, `"site":"http/server.go:`) {
		t.Errorf("logged %s", text)
	}
}

func TestTheStandardLoggersAreCaptured(t *testing.T) {
	var out bytes.Buffer
	safelog.New(&out, safelog.Debug).CaptureStd()
	log.Print(marker)
	slog.Error(marker, "name", marker)
	if text := out.String(); strings.Contains(text, marker) || strings.Count(text, `"library":"log"`) != 2 {
		t.Errorf("logged %s", text)
	}
}

func TestLevelNames(t *testing.T) {
	var level safelog.Level
	if err := level.UnmarshalText([]byte("DEBUG")); err != nil || level != safelog.Debug {
		t.Errorf("DEBUG gave %v, %v", level, err)
	}
	for _, name := range []string{"fatal", "loud"} {
		if level.UnmarshalText([]byte(name)) == nil {
			t.Errorf("%s was taken", name)
		}
	}
}

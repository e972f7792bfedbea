package phi_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/ringfence/ringfence/policy/phi"
)

const secret = "MARKER"

func TestTextPrintsAsThePlaceholder(t *testing.T) {
	text := phi.New(secret)
	asJSON, _ := json.Marshal(text)
	for got, want := range map[string]string{
		fmt.Sprint(text): "[phi]", fmt.Sprintf("%#v|%x|%10.2q", text, text, text): "[phi]|[phi]|[phi]", string(asJSON): `"[phi]"`,
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if text.Reveal() != secret || text.IsEmpty() || !(phi.Text{}).IsEmpty() {
		t.Error("the identifier does not come back out")
	}
}

func TestTextLeaksThroughNoPrinter(t *testing.T) {
	text := phi.New(secret)
	type hidden struct{ text phi.Text }
	var out bytes.Buffer
	zapLog := zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig()), zapcore.AddSync(&out), zap.DebugLevel))
	for _, value := range []any{
		text, &text, []phi.Text{text}, map[string]phi.Text{"name": text}, struct{ Name phi.Text }{text}, hidden{text}, &hidden{text},
	} {
		for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %p %w %T %!") {
			fmt.Fprintf(&out, verb, value)
		}
		_ = json.NewEncoder(&out).Encode(value)
		slog.New(slog.NewTextHandler(&out, nil)).Info("line", "value", value)
		zapLog.Info("line", zap.Any("any", value), zap.Reflect("reflect", value))
	}
	printed := strings.ToUpper(out.String())
	if strings.Contains(printed, secret) || strings.Contains(printed, fmt.Sprintf("%X", secret)) {
		t.Errorf("leaked in %s", &out)
	}
}

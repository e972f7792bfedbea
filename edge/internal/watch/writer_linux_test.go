package watch

import (
	"os"
	"testing"

	"github.com/ringfence/ringfence/internal/wire"
)

func TestAFileThatIsStillOpenForWritingWaits(t *testing.T) {
	b := newBench(t)
	writer, err := os.OpenFile(b.write("scan", "half"), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		t.Fatal(err)
	}
	watcher := b.start()
	b.scan(watcher, wire.DeviceStatus{Files: 1, Waiting: 1})
	if _, err := writer.WriteString(" and the rest"); err != nil || writer.Close() != nil {
		t.Fatal(err)
	}
	b.scan(watcher, wire.DeviceStatus{Files: 1}, "half and the rest")
}

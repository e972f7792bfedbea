package capture

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// A tap stands between a sender and the edge, and hashes each data set as it is on the wire.
type tap struct {
	port string
	mu   sync.Mutex
	sent map[[sha256.Size]byte]bool
}

func newTap(t *testing.T, edgePort string) *tap {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	p := &tap{port: PortOf(listener.Addr().String()), sent: map[[sha256.Size]byte]bool{}}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far := Must(net.Dial("tcp", "127.0.0.1:"+edgePort))
			go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
			go func() { p.follow(near, far); _ = far.Close() }()
		}
	}()
	return p
}

// follow knows only what PS3.8 section 9.3.5 says of a P-DATA-TF.
func (p *tap) follow(near, far net.Conn) {
	for dataSet, head := sha256.New(), make([]byte, 6); ; {
		if _, err := io.ReadFull(near, head); err != nil {
			return
		}
		body := make([]byte, binary.BigEndian.Uint32(head[2:]))
		if _, err := io.ReadFull(near, body); err != nil {
			return
		}
		for values := body; head[0] == 4 && len(values) > 0; {
			end, isCommand, isLast := 4+binary.BigEndian.Uint32(values), values[5]&1 != 0, values[5]&2 != 0
			if !isCommand {
				dataSet.Write(values[6:end])
			}
			if !isCommand && isLast {
				p.mu.Lock()
				p.sent[[sha256.Size]byte(dataSet.Sum(nil))] = true
				p.mu.Unlock()
				dataSet.Reset()
			}
			values = values[end:]
		}
		_, _ = far.Write(append(head, body...))
	}
}

// sendCorpus offers each corpus file to the edge. What is not delivered must fail to
// dcmtk's own receiver too, and Ring 1 must then hold exactly the data sets that were sent.
func sendCorpus(w *ward, edge *Process, through *tap, judgePort string, send func(path string, content []byte, port string) bool) {
	t := w.T
	Start(t, testenv.Program(t, "storescp"), []string{"TCP_NODELAY=1"}, "--ignore", "--accept-all", "--promiscuous", judgePort)
	AwaitPort(t, judgePort)
	corpus := FilesUnder(testenv.Shared(t, "corpus"))
	var delivered int
	for _, path := range slices.Sorted(maps.Keys(corpus)) {
		if send(path, corpus[path], through.port) {
			delivered++
		} else if send(path, corpus[path], judgePort) {
			t.Errorf("storescp takes %s, and the edge does not", path)
		}
	}
	w.awaitDrained(edge)
	held := w.ring1()
	through.mu.Lock()
	defer through.mu.Unlock()
	if delivered < 250 || !maps.EqualFunc(through.sent, held, func(bool, int) bool { return true }) {
		t.Errorf("Ring 1 holds %d data sets", len(held))
	}
	t.Logf("%d of %d files were delivered, as %d different data sets", delivered, len(corpus), len(through.sent))
}

func TestStorescuDeliversTheCorpusByteForByte(t *testing.T) {
	t.Parallel()
	storescu, profile := testenv.Program(t, "storescu"), filepath.Join(t.TempDir(), "profile")
	testenv.Shared(t, "corpus")
	w := newWard(t)
	edge := w.startEdge()
	w.dcmtk("echoscu").WantExit(0)
	sendCorpus(w, edge, newTap(t, w.dicomPort), PortOf(testenv.FreeAddress(t)), func(path string, content []byte, port string) bool {
		// By itself storescu proposes neither a private class nor a compressed syntax.
		options := []string{"--required"}
		if file, err := dicom.Read(bytes.NewReader(content), int64(len(content))); err == nil && file.Data.Text(tag.SOPClassUID) != "" {
			Must(0, os.WriteFile(profile, fmt.Appendf(nil, "[[TransferSyntaxes]]\n[S]\nTransferSyntax1 = %s\n"+
				"[[PresentationContexts]]\n[C]\nPresentationContext1 = %s\\S\n[[Profiles]]\n[P]\nPresentationContexts = C\n",
				cmp.Or(file.Meta.Text(tag.TransferSyntaxUID), string(file.Syntax)), file.Data.Text(tag.SOPClassUID)), 0o600))
			options = []string{"--config-file", profile, "P"}
		}
		sender := exec.CommandContext(t.Context(), storescu, append(options, "--verbose", "127.0.0.1", port, path)...)
		sender.Env = append(os.Environ(), "TCP_NODELAY=1")
		output, _ := sender.CombinedOutput()
		return bytes.Contains(output, []byte(Acknowledged))
	})
}

// startOrthanc knows a modality for each port, under that name.
func startOrthanc(t *testing.T, dicomPort string, ports ...string) Orthanc {
	dir, web, modalities := t.TempDir(), testenv.FreeAddress(t), map[string]any{}
	for _, port := range ports {
		modalities[port] = []any{"EDGE", "127.0.0.1", json.Number(port)}
	}
	Must(0, os.WriteFile(filepath.Join(dir, "orthanc.json"), Must(json.Marshal(map[string]any{
		"StorageDirectory": dir, "IndexDirectory": dir, "HttpPort": json.Number(PortOf(web)), "RemoteAccessAllowed": false,
		"DicomAet": "ORTHANC", "DicomPort": json.Number(dicomPort), "DicomModalities": modalities, "SyncStorageArea": false, "SaveJobs": false,
	})), 0o600))
	o := Orthanc("http://" + web)
	Start(t, testenv.Program(t, "Orthanc"), []string{"TCP_NODELAY=1"}, filepath.Join(dir, "orthanc.json")).
		Await("Orthanc answers", func() bool { return o.Call(t, http.MethodGet, "/system", "", new(any)) })
	return o
}

func TestOrthancDeliversTheCorpusByteForByte(t *testing.T) {
	t.Parallel()
	testenv.Shared(t, "corpus")
	w, judgePort := newWard(t), PortOf(testenv.FreeAddress(t))
	edge, through := w.startEdge(), newTap(t, w.dicomPort)
	o := startOrthanc(t, PortOf(testenv.FreeAddress(t)), through.port, judgePort)
	sendCorpus(w, edge, through, judgePort, func(_ string, content []byte, port string) bool {
		var instance struct{ ID string }
		if !o.Call(t, http.MethodPost, "/instances", string(content), &instance) {
			return false
		}
		// Many corpus files share their UIDs, and Orthanc keeps only the first.
		defer o.Call(t, http.MethodDelete, "/instances/"+instance.ID, "", new(any))
		return o.Call(t, http.MethodPost, "/modalities/"+port+"/store", instance.ID, new(any))
	})
}

func TestOrthancIsToldTheTruthAboutWhatIsCommitted(t *testing.T) {
	t.Parallel()
	w, reportPort := newWard(t), PortOf(testenv.FreeAddress(t))
	w.addSettings("[[dicom.callers]]\ntitle = 'ORTHANC'\nreport_to = '127.0.0.1:" + reportPort + "'\n")
	w.line.Cut(true)
	w.startEdge()
	o, images := startOrthanc(t, reportPort, w.dicomPort), WriteImages(t.TempDir(), 1, 2)
	w.dcmtk("storescu", append([]string{"-aet", "ORTHANC"}, images...)...).WantExit(0)

	const ct, mr = "1.2.840.10008.5.1.4.1.1.2", "1.2.840.10008.5.1.4.1.1.4"
	uid := func(instance int) string { return synthetic.CT.Image(1, instance).Text(tag.SOPInstanceUID) }
	var asked struct{ Path string }
	if !o.Call(t, http.MethodPost, "/modalities/"+w.dicomPort+"/storage-commitment",
		string(Must(json.Marshal(map[string]any{"DicomInstances": [][]string{{ct, uid(1)}, {mr, uid(2)}, {ct, uid(3)}}}))), &asked) {
		t.Fatal("the request was refused")
	}
	type item struct {
		SOPInstanceUID string
		FailureReason  int
	}
	var report struct {
		Status            string
		Success, Failures []item
	}
	pending := func() bool { return !o.Call(t, http.MethodGet, asked.Path, "", &report) || report.Status == "Pending" }
	if !pending() {
		t.Fatalf("while the instances are on the edge alone: %+v", report)
	}
	w.line.Cut(false)
	testenv.Eventually(t, "the report arrives", func() bool { return !pending() })
	if !slices.Equal(report.Success, []item{{uid(1), 0}}) || !slices.Equal(report.Failures, []item{{uid(2), 0x0119}, {uid(3), 0x0112}}) {
		t.Errorf("got %+v", report)
	}
}

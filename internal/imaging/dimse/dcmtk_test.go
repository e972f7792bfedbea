package dimse

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/testing/testenv"
)

func dcmtk(t *testing.T, program string, args ...string) (output string, err error) {
	t.Helper()
	command := exec.CommandContext(t.Context(), testenv.Program(t, program), args...)
	command.Env = append(os.Environ(), "TCP_NODELAY=1")
	raw, err := command.CombinedOutput()
	return string(raw), err
}

func mustDcmtk(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := dcmtk(t, program, args...)
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
	return output
}

// call returns the arguments that point a dcmtk program at the server.
func (r *rig) call(args ...string) []string {
	host, port, _ := net.SplitHostPort(r.address)
	return append([]string{"--aetitle", callerTitle, host, port}, args...)
}

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// makeImage has dcmtk write a synthetic image that spans several PDUs.
func makeImage(t *testing.T, class, syntaxOption string) (path string, file []byte) {
	t.Helper()
	pixels := writeFile(t, bytes.Repeat([]byte("0123456789"), 60_000))
	dump := writeFile(t, fmt.Appendf(nil, "(0008,0016) UI [%s]\n(0008,0018) UI [%s]\n(0010,0010) PN [Doe^Jane]\n(7fe0,0010) OW =%s\n",
		class, instanceUID, pixels))
	path = filepath.Join(t.TempDir(), "image.dcm")
	mustDcmtk(t, "dump2dcm", syntaxOption, dump, path)
	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return path, file
}

func TestEchoscu(t *testing.T) {
	output := mustDcmtk(t, "echoscu", start(t, &Server{}).call("--verbose", "--repeat", "3", "--propose-pc", "128", "--propose-ts", "30")...)
	if strings.Count(output, "Echo Response (Success)") != 3 {
		t.Error(output)
	}
}

func TestStorescuDeliversTheDataSetByteForByte(t *testing.T) {
	r := start(t, &Server{})
	for _, test := range []struct{ write, propose, syntax string }{
		{"+ti", "-xi", implicitLittleEndian},
		{"+te", "-xe", explicitLittleEndian},
		{"+tb", "-xb", "1.2.840.10008.1.2.2"},
	} {
		path, sent := makeImage(t, ctImage, test.write)
		mustDcmtk(t, "storescu", r.call("--required", test.propose, path)...)
		mustDcmtk(t, "storescu", r.call("--required", test.propose, "--max-send-pdu", "4096", "--call", "OTHER", path)...)
		first, second := <-r.received, <-r.received
		if !bytes.Equal(dataSetOf(first.file), dataSetOf(sent)) || !bytes.Equal(first.file, second.file) {
			t.Errorf("%+v: the bytes differ", test)
		}
		dump := mustDcmtk(t, "dcmdump", "--no-uid-names", "--read-file-only", writeFile(t, first.file))
		for _, want := range []string{
			"(0002,0002) UI [" + ctImage + "]", "(0002,0003) UI [" + instanceUID + "]", "(0002,0010) UI [" + test.syntax + "]", "[Doe^Jane]",
		} {
			if !strings.Contains(dump, want) || strings.Contains(dump, "W: ") {
				t.Errorf("want %s and no warning in\n%s", want, dump)
			}
		}
	}
}

func TestDcmsendDeliversAPrivateClass(t *testing.T) {
	r := start(t, &Server{})
	path, sent := makeImage(t, "1.3.6.1.4.1.99.1", "+te")
	output := mustDcmtk(t, "dcmsend", r.call("--no-uid-checks", path)...)
	if len(r.received) != 1 || !bytes.Equal(dataSetOf((<-r.received).file), dataSetOf(sent)) {
		t.Errorf("the data set did not arrive as sent\n%s", output)
	}
}

func TestStorescuHearsOfAFailure(t *testing.T) {
	r := start(t, &Server{Store: func(context.Context, io.Reader) error { return errors.New("full") }})
	path, _ := makeImage(t, ctImage, "+te")
	if output, err := dcmtk(t, "storescu", r.call("--verbose", path)...); err == nil || !strings.Contains(output, "OutOfResources") {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestAQueryForStudiesIsTurnedAway(t *testing.T) {
	output, err := dcmtk(t, "findscu", start(t, &Server{}).call("--study", "--key", "PatientName")...)
	if err == nil || !strings.Contains(output, "No Acceptable Presentation Contexts") {
		t.Errorf("%v\n%s", err, output)
	}
}

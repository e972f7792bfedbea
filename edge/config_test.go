package edge

import (
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
)

func TestAnUnsafeSettingIsRefusedByName(t *testing.T) {
	for text, says := range map[string]string{
		"":                               "",
		"http.listen = '192.0.2.1:8480'": "needs http.tls.cert_file",
		"http.offline_limit = '0s'":      "http.offline_limit must be at least 1s",
		"mqtt.address = 'a:1'\nsensors.address = 'a:1'":              "a broker of its own",
		"sensors = {address = '192.0.2.1:1883', plaintext = true}":   "for a broker on loopback",
		"sensors = {address = 'a:1', window = '1m'}":                 "readings wait in Ring 0",
		"watch.folder = '/srv'":                                      "would capture its own files",
		"watch.folder = '/srv/data/spool/drafts'":                    "inside the spool",
		"workstation.bytes_per_second = 5":                           "workstation.bytes_per_second",
		"dicom.title = 'SEVENTEEN_LETTERS'":                          "dicom.title",
		"dicom.callers = [{title = 'CT', report_to = 'no port'}]":    "report_to as host:port",
		"dicom.callers = [{title = 'CT', from = 'scanner.example'}]": "write an IP address",
		"http.accounts = [{name = 'a', role = 'camera'}]":            "its own id and token_sha256",
	} {
		cfg := DefaultConfig()
		err := settings.Decode([]byte("data_dir = '/srv/data'\n"+text), &cfg)
		if err == nil {
			err = cfg.validate()
		}
		if (err == nil) != (says == "") || !strings.Contains(fault.Explain(err), says) {
			t.Errorf("%s: %s", text, fault.Explain(err))
		}
	}
}

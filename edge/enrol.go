package edge

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/edge/internal/uplink"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/edgesettings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var (
	errEnrolFolder = fault.New("enrol_folder", "cannot write the device's files; the token was not sent",
		"choose a folder that this user may write to")
	errOtherDevice = fault.New("other_device", "the folder belongs to another device, whose waiting captures a new one could not deliver",
		"to enrol that device again, use a token from 'ringfence device token --device ID'; for a new one, make a new token and name a new folder")
	errEnrolled = fault.New("bad_enrolment", "the workstation's answer is not usable", "check that both run compatible releases")
)

// An Enrolment says how a machine joins a site.
type Enrolment struct {
	// URL is the workstation's intake port, and Token comes from its administrator.
	URL, Token string
	// Dir takes the key, the certificates and edge.toml. Settings that are there already are kept.
	Dir string
	// DataDir and AllowUnencrypted go into new settings.
	DataDir          string
	AllowUnencrypted bool
}

// Enrol trades a one-time token for a certificate. The key is made here and
// never leaves, and the token goes only to a server under the authority that it names.
func Enrol(ctx context.Context, e Enrolment) (device rings.ID, err error) {
	token, err := wire.ParseEnrolmentToken(e.Token)
	if err != nil {
		return device, err
	}
	pin := &pki.Pin{Fingerprint: token.Authority}
	client, err := uplink.NewClient(e.URL, pin.Client(), 0)
	if err != nil {
		return device, err
	}
	defer client.Close()
	pin.Host = client.Host()
	key, request, err := pki.NewRequest()
	if err != nil {
		return device, err
	}
	// The new files wait here, so that a refusal leaves the old ones as they are.
	staging := filepath.Join(e.Dir, ".enrolling")
	defer os.RemoveAll(staging) //nolint:errcheck // The next enrolment uses it again.
	if err := cmp.Or(durable.MkdirAll(staging), durable.WriteFile(filesIn(staging).Key, key)); err != nil {
		return device, errEnrolFolder.About(e.Dir).Because(err)
	}
	answer, err := uplink.Post[wire.Enrolled](ctx, client, wire.EnrolPath, wire.Enrol{Secret: token.Secret[:], Request: request})
	if err != nil {
		return device, err
	}
	if device, err = e.install(staging, pin.CA, answer); err != nil {
		return device, err
	}
	return device, e.writeSettings(pin.Host, answer.MQTT)
}

func filesIn(dir string) pki.Files {
	return pki.Files{CA: filepath.Join(dir, "ca.pem"), Certificate: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem")}
}

func (e Enrolment) install(staging string, authority []byte, answer wire.Enrolled) (rings.ID, error) {
	staged, final := filesIn(staging), filesIn(e.Dir)
	if err := errors.Join(durable.WriteFile(staged.CA, authority), durable.WriteFile(staged.Certificate, answer.Certificate)); err != nil {
		return rings.ID{}, fault.Wrap(err, "store the certificates")
	}
	device, err := staged.LoadDevice()
	if _, keyErr := wire.ParseIntakeKey(answer.IntakeKey); err != nil || keyErr != nil {
		return rings.ID{}, errEnrolled.Because(cmp.Or(err, keyErr))
	}
	if earlier, err := final.LoadDevice(); err == nil && earlier.Identity != device.Identity {
		return rings.ID{}, errOtherDevice.About(earlier.ID.String())
	}
	return device.ID, fault.Wrap(errors.Join(
		os.Rename(staged.CA, final.CA), os.Rename(staged.Key, final.Key), os.Rename(staged.Certificate, final.Certificate),
		durable.WriteFile(filepath.Join(e.Dir, "intake.pub"), []byte(answer.IntakeKey+"\n")),
	), "store the device's files")
}

func (e Enrolment) writeSettings(workstation, broker string) error {
	path := filepath.Join(e.Dir, "edge.toml")
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	host, port, err := net.SplitHostPort(broker)
	if err != nil {
		return errEnrolled
	}
	// A broker on the workstation's loopback is on the workstation.
	if host == "" || pki.IsLoopback(broker) {
		host = workstation
	}
	settings := edgesettings.Values{DataDir: "data", URL: e.URL, MQTT: net.JoinHostPort(host, port), AllowUnencrypted: e.AllowUnencrypted}
	if e.DataDir != "" {
		if settings.DataDir, err = filepath.Abs(e.DataDir); err != nil {
			return err
		}
	}
	text, err := settings.Text()
	if err != nil {
		return err
	}
	return fault.Wrap(durable.WriteFile(path, text), "write edge.toml")
}

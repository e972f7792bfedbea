package edge

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/edge/internal/uplink"
	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/checkup"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	clockTolerance = 30 * time.Second
	checkTimeout   = 15 * time.Second
)

// A Finding is the result of one of the checks of [Diagnose].
type Finding struct {
	Check rings.Code `json:"check"`
	// Result is "ok", "warn" or "fail".
	Result rings.Code `json:"result"`
	Detail string     `json:"detail"`
	Next   string     `json:"next,omitempty"`
}

type checks struct{ checkup.List }

func (f *checks) exported() []Finding {
	all := make([]Finding, len(f.List))
	for i, finding := range f.List {
		all[i] = Finding(finding)
	}
	return all
}

// Diagnose checks the machine and its links. It changes no file, and may run
// beside [Run]. Like a daemon, it forbids core dumps of this process.
func Diagnose(ctx context.Context, cfg Config) []Finding {
	var f checks
	if f.Failed("settings", cfg.validate()) {
		return f.exported()
	}
	f.checkVolume(cfg)
	f.checkDisk(cfg)
	f.checkMemory(cfg)
	device, err := cfg.TLS.LoadDevice()
	if f.Failed("certificate", err) {
		return f.exported()
	}
	f.checkCertificates(cfg, device)
	f.checkWorkstation(ctx, cfg, device)
	f.checkBroker(ctx, "broker", mqttlink.Link{Address: cfg.MQTT.Address, TLS: device.Client()})
	if cfg.Sensors.Address != "" {
		if config, err := cfg.sensorsTLS(device); !f.Failed("sensors", err) {
			f.checkBroker(ctx, "sensors", mqttlink.Link{Address: cfg.Sensors.Address, TLS: config})
		}
	}
	return f.exported()
}

func (f *checks) checkVolume(cfg Config) {
	switch err := cfg.checkEncrypted(); {
	case err == nil:
		f.OK("volume", "the spool is on LUKS2")
	case cfg.Spool.AllowUnencrypted:
		f.Warn("volume", "the spool is not on LUKS2, which spool.allow_unencrypted waives", fault.HintOf(err))
	default:
		f.Failed("volume", errUnencrypted.Because(err))
	}
}

func (f *checks) checkDisk(cfg Config) {
	free, err := spool.FreeSpace(existing(cfg.spoolDir()))
	if f.Failed("disk", err) {
		return
	}
	waiting, setAside, _ := spool.Survey(cfg.spoolDir()) // there is none before the first start
	detail := fmt.Sprintf("%d MiB free, %d MiB of it in reserve; captures waiting: %d; set aside: %d", free>>20, cfg.Spool.ReserveBytes>>20, waiting, setAside)
	switch {
	case free <= cfg.Spool.ReserveBytes:
		f.Fail("disk", detail, fault.HintOf(spool.ErrFull))
	case setAside > 0:
		f.Warn("disk", detail, "the log says why each was set aside; send them again from their devices")
	default:
		f.OK("disk", detail)
	}
}

func (f *checks) checkMemory(cfg Config) {
	if pool, err := ring0.New(cfg.Ring0Bytes); !f.Failed("ring0", err) {
		if detail := fmt.Sprintf("%d KiB can be locked", pool.Size()>>10); pool.Size() < cfg.Ring0Bytes {
			f.Warn("ring0", detail+", less than ring0_bytes", "raise the locked-memory limit (ulimit -l, or LimitMEMLOCK= in the systemd unit)")
		} else {
			f.OK("ring0", detail)
		}
		_ = pool.Close() // nothing was in it
	}
	switch areas, err := hardware.UnencryptedSwap(); {
	case f.Failed("swap", err):
	case areas > 0:
		f.Fail("swap", "memory can be swapped to a disk unencrypted", "run 'swapoff -a' and take swap out of /etc/fstab, or encrypt it")
	default:
		f.OK("swap", "no memory is swapped to a disk unencrypted")
	}
	switch {
	case f.Failed("core_dumps", hardware.ForbidCoreDumps()):
	case hardware.KernelDumps():
		f.Fail("core_dumps", "a crash of the kernel would write Ring 0 to a disk", "turn kdump off")
	default:
		f.OK("core_dumps", "the edge can forbid its own, and kdump is off")
	}
}

func (f *checks) checkCertificates(cfg Config, device *pki.Device) {
	from, renew, until := device.Validity()
	detail := "device " + device.ID.String() + ", until " + until.Format(time.DateOnly)
	switch now := time.Now(); {
	case now.Before(from):
		f.Fail("certificate", detail+", is not valid yet", "set this machine's clock")
	case now.After(until):
		f.Fail("certificate", detail+", has expired", "enrol again, with a token from 'ringfence device token --device "+device.ID.String()+"'")
	case now.After(renew):
		f.Warn("certificate", detail+", is due for renewal", "keep the edge running and linked, and let it write to tls.cert_file")
	default:
		f.OK("certificate", detail)
	}
	for _, files := range []pki.Files{cfg.DICOM.TLS, cfg.HTTP.TLS} {
		config, err := files.ForEquipment()
		if !f.Failed("certificate", err) && config != nil && time.Now().After(config.Certificates[0].Leaf.NotAfter) {
			f.Fail("certificate", files.Certificate+" has expired", "replace it, and restart the edge")
		}
	}
}

func (f *checks) checkWorkstation(ctx context.Context, cfg Config, device *pki.Device) {
	_, intakeKey, keyErr := cfg.intakeKey()
	client, err := uplink.NewClient(cfg.Workstation.URL, device.Client(), 0)
	if f.Failed("link", errors.Join(keyErr, err)) {
		return
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	answer, err := uplink.Post[wire.Checked](ctx, client, wire.CheckPath, nil)
	switch {
	case f.Failed("link", err):
		f.Warn("clock", "not compared, since the workstation gave no time", "restore the connection, and check the date here")
		return
	case !strings.Contains(intakeKey, answer.IntakeKey):
		f.Failed("link", wire.ErrOtherWorkstation)
	default:
		f.OK("link", "the workstation accepts this device")
	}
	for _, one := range answer.Refused {
		f.Warn("refused", fmt.Sprintf("capture %s of %s: %s", one.Capture, one.Taken.Format(time.RFC3339), one.Reason.Why), one.Reason.Next)
	}
	apart := time.Since(answer.Time).Abs().Round(time.Second)
	if detail := apart.String() + " from the workstation's"; apart > clockTolerance {
		f.Fail("clock", detail, "turn on time synchronisation on both; audit events and expiries depend on it")
	} else {
		f.OK("clock", detail)
	}
}

var errBroker = fault.New("broker_unreachable", "cannot reach the MQTT broker", "check its address, that it runs, and its certificate")

// checkBroker opens no session, which would evict the running edge's.
func (f *checks) checkBroker(ctx context.Context, check rings.Code, link mqttlink.Link) {
	connection, err := link.Dial(ctx)
	if err != nil {
		f.Failed(check, errBroker.About(link.Address).Because(err))
		return
	}
	_ = connection.Close() // nothing was sent
	f.OK(check, link.Address+" answers")
}

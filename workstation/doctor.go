package workstation

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/checkup"
	"github.com/ringfence/ringfence/internal/setup/doctor"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/census"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
)

// A Finding is the result of one of the checks of [Diagnose].
type Finding = checkup.Finding

var errNoAnswer = fault.New("no_answer", "it does not answer", "check its address, that it runs, and its certificate")

// Diagnose checks each service that the settings name, and audits the buckets. It changes nothing, and may run beside [Run].
func Diagnose(ctx context.Context, cfg Config) []Finding { return diagnose(ctx, cfg, doctor.Doctor{}) }

// DiagnoseWriting is [Diagnose] with a trial write to each store, which it removes again. It makes the buckets that are missing.
func DiagnoseWriting(ctx context.Context, cfg Config) []Finding {
	return diagnose(ctx, cfg, doctor.Doctor{Write: true})
}

func diagnose(ctx context.Context, cfg Config, d doctor.Doctor) []Finding {
	if _, err := cfg.Gate.Load(); d.Failed("settings", cmp.Or(cfg.validate(), err)) {
		return d.List
	}
	credentials, self := d.Certificate(cfg.TLS, pki.RoleWorkstation)
	if credentials == nil {
		return d.List
	}
	d.Secrets(cfg.TLS.Key, cfg.Keyring.PassphraseFile, cfg.DataDir)
	keys, stop := d.Keyring(ctx, cfg.Keyring, rings.Local)
	defer stop() //nolint:errcheck // It only ends the renewal of a token.
	if keys != nil {
		_, err := sitekeys.Open(cfg.SiteKeysFile, keys, self.Tenant)
		d.Failed("keyring", err)
	}
	d.Folder("data_dir", cfg.DataDir)
	if place := cfg.catalogPlace(audit.Source{Tenant: self.Tenant, Device: self.ID}); place.OnServer() {
		d.Try(ctx, "catalog", place.Server.Address+" has it, at this release's version", func(ctx context.Context) error {
			visited, err := place.Visit(ctx, self.Tenant)
			if err != nil {
				return err
			}
			return visited.Close()
		})
	}
	d.Store(ctx, "ring1", cfg.Ring1, rings.Bucket(self.Tenant, rings.Local), doctor.Sealed)
	d.Store(ctx, "ring2", cfg.Ring2, rings.Bucket(self.Tenant, rings.Features), doctor.Sealed)
	for _, place := range cfg.Destinations {
		d.Store(ctx, place.Name, objectstore.Config{Folder: place.Folder, S3: place.S3}, rings.Bucket(self.Tenant, rings.Local), doctor.Sealed)
	}
	d.Store(ctx, "audit", cmp.Or(cfg.Audit.Archive, objectstore.Config{Folder: cfg.DataDir}), "audit-"+self.Tenant.String(), doctor.AuditLog)
	if cfg.Temporal.Address != "" && keys != nil {
		d.Temporal(ctx, cfg.temporalAt(cfg.Temporal.Address), flow.Caller{Identity: self, Credentials: credentials, Keys: keys, Log: safelog.Discard()})
	}
	if cfg.MQTT.Address != "" {
		// No session is opened, which would evict the running workstation's.
		d.Try(ctx, "broker", cfg.MQTT.Address+" answers", func(ctx context.Context) error {
			connection, err := mqttlink.Link{Address: cfg.MQTT.Address, TLS: credentials.Client()}.Dial(ctx)
			if err != nil {
				return errNoAnswer.Because(err)
			}
			return connection.Close()
		})
	}
	if cfg.Uploads.Clamd != "" {
		d.Try(ctx, "clamd", "it scans", func(ctx context.Context) error {
			scanner := clamd.Scanner(cfg.Uploads.Clamd)
			if err := scanner.Check(); err != nil {
				return err
			}
			_, err := scanner.Finds(ctx, strings.NewReader("a check"))
			return err
		})
	}
	if cfg.Access.OIDC.Issuer != "" {
		d.Try(ctx, "oidc", cfg.Access.OIDC.Issuer+" answers", cfg.Access.OIDC.Try)
		if cfg.Access.OIDC.MFAEnforced {
			d.Warn("oidc", "a second factor is taken on trust: access.oidc.mfa_enforced is set", "check that the provider still asks everyone for one")
		}
		if cfg.Access.OIDC.AcceptOldSessions {
			d.Warn("oidc", "the provider's session opens a locked screen: access.oidc.accept_old_sessions is set", "have the provider send auth_time, and remove the setting")
		}
	}
	if areas, err := hardware.UnencryptedSwap(); err == nil && areas > 0 {
		d.Warn("swap", "memory can be swapped to a disk unencrypted", "encrypt the swap, or turn it off")
	}
	diagnoseBackup(ctx, &d, cfg, audit.Source{Tenant: self.Tenant, Device: self.ID})
	diagnoseRunning(ctx, &d, cfg)
	return d.List
}

// diagnoseRunning asks the workstation itself, which alone can tell of the embedded parts.
func diagnoseRunning(ctx context.Context, d *doctor.Doctor, cfg Config) {
	host, port, _ := net.SplitHostPort(cfg.API.Listen)
	address := cfg.API.Listen
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	web, err := pki.OutsideClient(cfg.TLS.CA, func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, address)
	})
	var request *http.Request
	if err == nil {
		// Its certificate always serves this name.
		request, err = http.NewRequestWithContext(ctx, http.MethodGet, "https://localhost/readyz", nil)
	}
	if d.Failed("running", err) {
		return
	}
	response, err := web.Do(request)
	if err != nil {
		d.Warn("running", "no workstation answers at "+address+", so its embedded parts were not checked", "start it, and run this again")
		return
	}
	defer response.Body.Close()
	if said, _ := io.ReadAll(io.LimitReader(response.Body, 200)); response.StatusCode != http.StatusOK {
		d.Fail("running", "the workstation is "+strings.TrimSpace(string(said)), "read its log")
		return
	}
	d.OK("running", "the workstation is ready: its catalog, keyring, Ring 1 and Temporal answer, and its disks have room")
}

// diagnoseBackup checks both places, and fails once a schedule has missed a few runs.
func diagnoseBackup(ctx context.Context, d *doctor.Doctor, cfg Config, self audit.Source) {
	if cfg.Backup.Data == (backup.Place{}) {
		return
	}
	data, keys := cfg.Backup.Data, cfg.Backup.Keys
	d.Store(ctx, "backup_data", objectstore.Config{Folder: data.Folder, S3: data.S3}, data.Bucket, doctor.Backup)
	d.Store(ctx, "backup_keys", objectstore.Config{Folder: keys.Folder, S3: keys.S3}, keys.Bucket, doctor.Backup)
	switch last := cfg.state(self).LastDone(cfg.Backup.Data); {
	case last.IsZero():
		d.Warn("backup", "the schedule has not finished a backup", "start the workstation, and read its log")
	case time.Since(last) > max(5*time.Minute, 3*cfg.Backup.Every):
		d.Fail("backup", "the last one finished at "+last.UTC().Format(time.RFC3339), "start the workstation, and read its log")
	default:
		d.OK("backup", "the last one finished at "+last.UTC().Format(time.RFC3339))
	}
}

// Reconcile compares the catalog with the keys and with every store, and names each orphan and each loss.
// It changes nothing, and may run beside [Run].
func Reconcile(ctx context.Context, cfg Config) []Finding {
	var d doctor.Doctor
	found, err := takeCensus(ctx, cfg)
	for _, f := range found {
		report, ids := d.Warn, make([]string, len(f.IDs))
		if f.Loss {
			report = d.Fail
		}
		for i, id := range f.IDs {
			ids[i] = id.String()
		}
		report(f.Place, fmt.Sprintf("%s (%d): %s", f.What, len(ids), strings.Join(ids, " ")), f.Next)
	}
	if !d.Failed("deep", err) && len(found) == 0 {
		d.OK("deep", "the catalog, the keys and the stores agree")
	}
	return d.List
}

func takeCensus(ctx context.Context, cfg Config) ([]census.Finding, error) {
	site, err := cfg.openState(audit.Source{})
	if err != nil {
		return nil, err
	}
	roots, stop, err := vault.Open(cfg.Keyring)
	if err != nil {
		return nil, err
	}
	defer stop() //nolint:errcheck // It only ends the renewal of a token.
	secrets, err := sitekeys.Open(cfg.SiteKeysFile, roots, site.Tenant)
	ring2, ring2Err := objectstore.Open(cfg.Ring2)
	archives, archivesErr := destinations.Open(cfg.Destinations, cfg.Ring1)
	if err = cmp.Or(err, ring2Err, archivesErr); err != nil {
		return nil, err
	}
	state, err := site.VisitState(ctx, roots)
	if err != nil {
		return nil, err
	}
	defer state.Close()
	return census.Site{
		Patients: &patients.Registry{Site: site.Source, Catalog: state.Catalog, Keys: state.Keys, Index: secrets.Index},
		Ring1:    site.Ring1, Ring2: policy.Destination{Name: destinations.Ring2, Store: ring2, Keys: roots}, Archives: archives,
	}.Take(ctx)
}

package demo

import (
	"cmp"
	"context"
	"time"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/cmd/ringfenced/internal/sitefolder"
	"github.com/ringfence/ringfence/edge"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/workstation"
)

const freePort = "127.0.0.1:0"

// roles are the three roles, each with the settings from its own file.
type roles struct {
	edge        edge.Config
	workstation workstation.Config
	cloud       cloud.Config
	log         *safelog.Logger

	ready                                 workstation.Ready
	dicomAddress, catalogAddress, deskURL string
	// startEdge returns once the edge takes captures.
	startEdge func() error
}

func (r *roles) configure(s sitefolder.Site, options Options) (err error) {
	r.log = options.Log
	if r.edge, err = edge.LoadConfig(s.Settings(pki.RoleEdge)); err != nil {
		return err
	}
	if r.workstation, err = workstation.LoadConfig(s.Settings(pki.RoleWorkstation)); err != nil {
		return err
	}
	if r.cloud, err = cloud.LoadConfig(s.Settings(pki.RoleCloud)); err != nil {
		return err
	}
	station := &r.workstation
	station.API.Listen, station.Intake.Listen, station.MQTT.Listen, station.Temporal.Listen = freePort, freePort, freePort, freePort
	r.edge.DICOM.Listen, r.cloud.Portal.Listen = freePort, freePort
	r.edge.HTTP.Listen, r.edge.OnDesk = freePort, func(url string) { r.deskURL = url }
	r.cloud.Portal.CertFile, r.cloud.Portal.KeyFile = "", ""
	for _, account := range station.API.Accounts {
		if account.Role == wire.RoleAdmin {
			station.Releases.TableReaders = append(station.Releases.TableReaders, account.ID)
		}
	}
	r.edge.Watch.Folder, r.edge.Watch.Delete = options.Input.Reveal(), false
	// The files are there already, so a short look is enough to tell that they are whole.
	r.edge.Watch.Settle, r.edge.Watch.Every = 300*time.Millisecond, 300*time.Millisecond
	r.edge.MQTT.Heartbeat = time.Second
	return nil
}

func (r *roles) url() string { return "https://" + r.ready.API }

func (r *roles) catalogURL() string { return "http://" + r.catalogAddress + "/" }

// run starts the workstation and the cloud, calls perform, and then stops every
// role. If one fails, the context of perform ends and run returns that failure.
func (r *roles) run(ctx context.Context, perform func(context.Context) error) error {
	running, stopClients := context.WithCancel(ctx)
	defer stopClients()
	// The workstation outlives the others, which would otherwise log that they have lost it.
	stationContext, stopStation := context.WithCancel(context.WithoutCancel(ctx))
	defer stopStation()
	var station, clients task.Group
	start := func(group *task.Group, role func() error) {
		group.Go(func() error {
			err := fault.Catch(role)
			stopClients()
			return err
		})
	}

	stationReady := make(chan workstation.Ready, 1)
	r.workstation.OnReady = func(ready workstation.Ready) { stationReady <- ready }
	start(&station, func() error { return workstation.Run(stationContext, r.workstation, r.log) })
	var err error
	if r.ready, err = await(running, stationReady); err == nil {
		cloudReady := make(chan string, 1)
		r.cloud.Temporal.Address, r.cloud.OnReady = r.ready.Temporal, func(address string) { cloudReady <- address }
		start(&clients, func() error { return cloud.Run(running, r.cloud, r.log) })
		r.startEdge = func() (err error) {
			edgeReady := make(chan string, 1)
			r.edge.Workstation.URL, r.edge.MQTT.Address = "https://"+r.ready.Intake, r.ready.MQTT
			r.edge.OnReady = func(address string) { edgeReady <- address }
			start(&clients, func() error { return edge.Run(running, r.edge, r.log) })
			r.dicomAddress, err = await(running, edgeReady)
			return err
		}
		if r.catalogAddress, err = await(running, cloudReady); err == nil {
			err = perform(running)
		}
	}

	stopClients()
	clientsErr := clients.Wait()
	stopStation()
	return cmp.Or(station.Wait(), clientsErr, err)
}

func await[T any](ctx context.Context, ready <-chan T) (value T, err error) {
	select {
	case value = <-ready:
		return value, nil
	case <-ctx.Done():
		return value, ctx.Err()
	}
}

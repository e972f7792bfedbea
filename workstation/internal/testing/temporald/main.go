// Temporald runs the embedded Temporal server by itself until it is killed, as the outside server of the end-to-end tests.
//
//	temporald LISTEN FOLDER CA_FILE CERT_FILE KEY_FILE
package main

import (
	"os"
	"time"

	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/workstation/internal/embedded/temporalserver"
)

func main() {
	log := safelog.New(os.Stderr, safelog.Info) //phicheck:allow this is the logger
	if len(os.Args) != 6 {
		log.Error("usage: temporald LISTEN FOLDER CA_FILE CERT_FILE KEY_FILE")
		os.Exit(2)
	}
	credentials, err := pki.Files{CA: os.Args[3], Certificate: os.Args[4], Key: os.Args[5]}.Load()
	if err == nil {
		_, err = temporalserver.Start(temporalserver.Config{Listen: os.Args[1], Dir: os.Args[2], Namespace: flow.DefaultNamespace, Credentials: credentials, Log: log})
	}
	if err != nil {
		log.Error("Temporal did not start", safelog.Err(err))
		os.Exit(1)
	}
	log.Info("Temporal started")
	time.Sleep(time.Hour) // so that it ends even if its test was killed first
	os.Exit(1)
}

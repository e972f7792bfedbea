package workflows

import (
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"

	"github.com/ringfence/ringfence/policy/safelog"
)

type adapter struct {
	log.Logger
	library *safelog.Library
}

func dial(foreign log.Logger, ours adapter) {
	_, _ = client.Dial(client.Options{})                         // want "SDK would log by itself"
	_, _ = client.NewLazyClient(client.Options{Logger: foreign}) // want "SDK would log by itself"
	var zero client.Options                                      // want "SDK would log by itself"
	_, _ = client.Dial(zero)

	_, _ = client.Dial(client.Options{Logger: ours})
}

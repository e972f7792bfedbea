package flow

import (
	"context"
	"testing"
	"testing/synctest"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
)

// A busyServer gives each heartbeat the next of its answers.
type busyServer struct {
	client.Client
	answers []error
}

func (s *busyServer) RecordActivityHeartbeat(context.Context, []byte, ...any) (answer error) {
	answer, s.answers = s.answers[0], s.answers[1:]
	return answer
}

// The clock is simulated.
func TestOnlyTemporalsOwnAnswerEndsAnActivity(t *testing.T) {
	for _, last := range []error{serviceerror.NewNotFound("timed out"), temporal.NewCanceledError()} {
		synctest.Test(t, func(t *testing.T) {
			server := &busyServer{answers: []error{nil, context.DeadlineExceeded, serviceerror.NewUnavailable("busy"), nil, last, nil}}
			if beat(t.Context(), server, nil); len(server.answers) != 1 {
				t.Errorf("%d answers are left, want only the one after %v", len(server.answers), last)
			}
		})
	}
}

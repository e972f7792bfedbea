package dimse

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/safelog"
)

// An association is one caller's conversation, a request at a time.
type association struct {
	server   *Server
	link     *link
	reports  *reporting
	caller   Caller
	proposed request
	contexts map[byte]presentation // those accepted
}

// run returns nil when the caller asks for a release.
func (a *association) run(ctx context.Context, seats chan struct{}) error {
	body, err := a.link.readWhole(pduRequest)
	if err != nil {
		return err
	}
	proposed, err := parseRequest(body)
	if err != nil {
		return err
	}
	if a.caller, err = a.server.admit(proposed, a.link.socket); err != nil {
		return err
	}
	select {
	case seats <- struct{}{}:
		defer func() { <-seats }()
	default:
		return errBusy
	}
	ctx, end := a.server.begin(ctx)
	defer end()
	for err = a.accept(proposed); err == nil; {
		err = a.serveRequest(ctx)
	}
	if errors.Is(err, errReleased) {
		return nil
	}
	return err
}

func (a *association) accept(proposed request) error {
	a.contexts, a.proposed = map[byte]presentation{}, proposed
	for _, p := range proposed.contexts {
		if p.answer() == accepted {
			a.contexts[p.id] = p
		}
	}
	if len(a.contexts) == 0 {
		a.server.Log.Warn("a DICOM caller asked only for services that the edge does not offer; check its settings")
	}
	return a.link.write(proposed.acceptance())
}

func (a *association) serveRequest(ctx context.Context) error {
	c, via, err := a.readCommand()
	if err != nil {
		return err
	}
	dataSet := &message{link: a.link, current: fragment{context: via.id, isLast: !c.hasDataSet}}
	var status uint16
	switch {
	case c.needsNoReply():
		_, err := dataSet.skip()
		return err
	case c.operation == operationAction && via.class == commitmentClass && a.server.Commit != nil:
		return a.commit(ctx, c, via, dataSet)
	case c.operation == operationFind && via.class == worklistClass && a.server.Worklist != nil:
		return a.find(c, via, dataSet)
	case (c.operation == operationCreate || c.operation == operationSet) && via.class == stepClass && a.server.Step != nil:
		return a.performStep(ctx, c, via, dataSet)
	case c.operation == operationEcho:
		status = statusSuccess
	case c.operation == operationStore:
		status = a.store(a.server.steps.during(ctx, a.proposed.calling()), c, via, dataSet)
	default:
		status = statusUnknownOperation
	}
	if _, err := dataSet.skip(); err != nil {
		return err
	}
	return a.reply(c, via, outcome{status: status})
}

func (a *association) reply(c command, via presentation, o outcome) error {
	if o.status != statusSuccess && o.status != statusOutOfResources {
		a.server.Log.Warn("refused a DICOM request; check the sender's log", safelog.Int("status", o.status))
	}
	return a.link.writeMessage(via.id, flagCommand, c.reply(o), a.proposed.maxPDU)
}

func (a *association) readCommand() (command, presentation, error) {
	first, err := a.link.nextFragment()
	if err != nil {
		return command{}, presentation{}, err
	}
	via, known := a.contexts[first.context]
	if !known || !first.isCommand {
		return command{}, via, errUnexpected
	}
	set, err := io.ReadAll(io.LimitReader(&message{link: a.link, current: first}, MaxCommand+1))
	if err != nil {
		return command{}, via, err
	}
	if len(set) > MaxCommand {
		return command{}, via, errOversized.With("limit in bytes", MaxCommand)
	}
	c, err := parseCommand(set)
	return c, via, err
}

func (a *association) store(ctx context.Context, c command, via presentation, dataSet *message) (status uint16) {
	if !c.hasDataSet || c.class.IsEmpty() || c.instance.IsEmpty() {
		return statusCannotUnderstand
	}
	if !isStorageClass(via.class) || !isStorageClass(c.class.Reveal()) {
		return statusUnsupportedClass
	}
	instance := io.MultiReader(bytes.NewReader(fileHeader(c, via.syntax)), dataSet)
	err := fault.Catch(func() error { return a.server.Store(ctx, instance) })
	unread, linkErr := dataSet.skip()
	if err == nil && unread {
		err = errUnread
	}
	switch {
	case linkErr != nil: // no reply can follow, and the association's end is logged
		return statusOutOfResources
	case err != nil:
		a.server.Log.Warn("cannot store a DICOM instance; the sender is told so", safelog.Err(err))
		return statusOutOfResources
	}
	return statusSuccess
}

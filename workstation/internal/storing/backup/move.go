package backup

import (
	"context"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

var (
	errNoServer = fault.New("no_server", "the settings name no PostgreSQL server", "fill in [catalog.postgres]; a move in either direction needs it")
	errNoFile   = fault.New("nothing_to_move", "the data folder has no catalog.db", "if it has been moved already, just start the workstation")
	errHasFile  = fault.New("nothing_to_move", "the data folder has a catalog.db already", "to use it, remove [catalog.postgres] from the settings")
	errNoRows   = fault.New("nothing_to_move", "the schema holds no catalog of this tenant", "check database and schema under [catalog.postgres]")
)

// Moved says what a move did.
type Moved struct {
	Rows int64
	// Old is the folder that now has the SQLite file, after a move to the server.
	Old string
}

// Move takes a stopped workstation's catalog from its file to the server, or back. The source stays as it was.
func (s Site) Move(ctx context.Context, toServer bool) (moved Moved, err error) {
	if err := s.checkUser(); err != nil {
		return moved, err
	}
	lock, err := durable.Lock(s.Dir)
	if err != nil {
		return moved, err
	}
	defer lock.Close()
	switch inFile := exists(s.Catalog.File); {
	case exists(s.path(markRestoring)):
		err = errUnfinished
	case !s.Catalog.OnServer():
		err = errNoServer
	case toServer && !inFile:
		err = errNoFile
	case !toServer && inFile:
		err = errHasFile
	case toServer:
		moved, err = s.moveToServer(ctx)
	default:
		moved, err = s.moveToFile(ctx)
	}
	if err != nil {
		return moved, err
	}
	return moved, s.leaveEvent("catalog_moved", moved.Rows)
}

func (s Site) moveToServer(ctx context.Context) (moved Moved, err error) {
	if moved.Rows, err = s.copyCatalog(ctx, catalog.Place{File: s.Catalog.File}, s.Catalog); err != nil {
		return moved, err
	}
	if err = s.mark(markOnServer); err == nil {
		moved.Old, err = s.setAside()
	}
	return moved, err
}

func (s Site) moveToFile(ctx context.Context) (moved Moved, err error) {
	if err := removeDatabase(s.draft().File); err != nil {
		return moved, err
	}
	defer removeDatabase(s.draft().File) //nolint:errcheck // After the rename it is gone.
	if moved.Rows, err = s.copyCatalog(ctx, s.Catalog, s.draft()); err != nil {
		return moved, err
	}
	if moved.Rows == 0 {
		return moved, errNoRows
	}
	return moved, s.adoptDraft()
}

package capture

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

func TestAKillInsideABatchLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	const patients, images = 6, 50
	c := NewClinic(t)
	inbox := c.Path("edge", "inbox")
	Must(0, errors.Join(os.RemoveAll(inbox), os.Mkdir(inbox, 0o700)))
	for patient := 1; patient <= patients; patient++ {
		for image := range images {
			large := synthetic.CT.Image(patient, image).SetInt(tag.Rows, 400).SetInt(tag.Columns, 400).SetBytes(tag.PixelData, make([]byte, 400*400*2))
			Must(0, os.WriteFile(filepath.Join(inbox, rings.NewID().String()), Must(synthetic.Encode(large)), 0o600))
		}
	}
	edge := c.Start(pki.RoleEdge)
	edge.Await("the edge has spooled the inbox", func() bool { return c.Spooled() == patients*images })
	count := func(pattern ...string) int { return len(Must(filepath.Glob(c.Path(pattern...)))) }
	stored := func() int { return count("workstation", "store", "ring1-*", "[0-9a-f]*") }
	staged := func() int { return count("workstation", "store", "ring1-*", ".partial-*") }

	// The moments are short, so they are watched for without a pause. Each is taken at the latest when the work is done.
	var inside int
	for _, moment := range []func(stagedBefore, storedBefore int) bool{
		func(before, _ int) bool { return staged() > before+2 },
		func(_, before int) bool { return stored() > before+2 },
		func(_, before int) bool { return stored() > before+2 },
		func(int, int) bool { return count("cloud", "store", "ring2-*", "[0-9a-f]*") > 2 },
	} {
		// A new edge does not wait out the pause after its last failure.
		edge.Kill()
		stagedBefore, storedBefore, station := staged(), stored(), c.Start(pki.RoleWorkstation)
		station.AwaitLog("workstation started")
		edge = c.Start(pki.RoleEdge)
		for !moment(stagedBefore, storedBefore) && !station.HasExited() && (c.Spooled() > 0 || count("cloud", "store", "ring2-*", "[0-9a-f]*") <= 2) {
			time.Sleep(time.Millisecond)
		}
		// Objects that are on the workstation's disk and still in the spool have had no receipt.
		if station.Kill(); staged()-stagedBefore+stored()+c.Spooled() > patients*images+1 {
			inside++
		}
	}
	if inside == 0 {
		t.Fatal("no kill fell inside a batch")
	}
	station := c.Start(pki.RoleWorkstation)
	AwaitStatus(station, c.As(t, wire.RoleAdmin), wire.Status{Ring1: patients * images, Ring2: patients * images})
	edge.Await("the spool is empty", func() bool { return c.Spooled() == 0 })
	if stored() != patients*images {
		t.Errorf("Ring 1 has %d objects", stored())
	}
	WantEachOnce(t, c.OpenRing2(Must(store.OpenFolder(c.Path("cloud", "store")))), patients, images)
	VerifiedLog(NewOfficer(t, c.Contact), c.Access().AuditKey)
}

package gate

import (
	"context"
	"encoding/json"
	"fmt"
	"image"
	"time"

	"github.com/ringfence/ringfence/hardware/devices"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Why boxes cannot become a device profile.
var (
	ErrNoScanner = fault.New("no_scanner", "the image's header does not name a maker and a model", "approve this image with its masks; a profile needs both names")
	ErrBoxes     = fault.New("bad_profile_boxes", "a profile needs at least one box, and each must lie inside the image",
		"draw a box over every place where the device prints an identifier")
)

// scannerOf returns nil for a picture that can have no profile.
func scannerOf(shown *parsed.Capture) *wire.Scanner {
	data := shown.Data()
	scanner := &wire.Scanner{Maker: data.Text(tag.Manufacturer), Model: data.Text(tag.ManufacturerModelName)}
	if !shown.HasPixels() || devices.PlainName(scanner.Maker) == "" || devices.PlainName(scanner.Model) == "" {
		return nil
	}
	scanner.Columns, _ = data.Int(tag.Columns)
	scanner.Rows, _ = data.Int(tag.Rows)
	return scanner
}

// profileKey seals profiles, since a header can hold anything where the maker should be.
func (k *Keeper) profileKey() rings.Key { return k.Patients.Index.Derive("device profiles") }

func (k *Keeper) scannerID(s wire.Scanner) rings.ID {
	return patients.DeriveID(k.profileKey(), "scanner", fmt.Sprintf("%s %s %d %d", devices.PlainName(s.Maker), devices.PlainName(s.Model), s.Columns, s.Rows))
}

// SaveProfile has the gate mask these boxes on every image from the scanner that made a capture, and clear it.
// They add to the scanner's other profiles, so that saving never uncovers anything.
func (k *Keeper) SaveProfile(ctx context.Context, actor policy.Actor, capture catalog.Capture, boxes []image.Rectangle) (wire.DeviceProfile, error) {
	profile := wire.DeviceProfile{ID: rings.NewID(), Saved: time.Now().UTC(), SavedBy: actor.ID}
	err := k.withPicture(ctx, capture, func(shown *parsed.Capture) error {
		scanner := scannerOf(shown)
		if scanner == nil {
			return ErrNoScanner
		}
		profile.Scanner = *scanner
		return nil
	})
	if err != nil {
		return profile, err
	}
	for _, box := range boxes {
		if !box.In(image.Rect(0, 0, profile.Columns, profile.Rows)) {
			return profile, ErrBoxes
		}
		profile.Boxes = append(profile.Boxes, wire.Box{box.Min.X, box.Min.Y, box.Dx(), box.Dy()})
	}
	if len(boxes) == 0 {
		return profile, ErrBoxes
	}
	plain, err := json.Marshal(profile)
	if err != nil {
		return profile, err
	}
	row := catalog.DeviceProfile{ID: profile.ID, Device: k.scannerID(profile.Scanner), Sealed: sealed.Encrypt(k.profileKey(), plain, profile.ID.String())}
	return profile, k.Catalog.AddDeviceProfile(ctx, row, k.profileEvent(audit.TypeAction, "device_profile_saved", actor, profile.ID))
}

// RemoveProfile takes back what one call of [Keeper.SaveProfile] saved.
func (k *Keeper) RemoveProfile(ctx context.Context, actor policy.Actor, id rings.ID) error {
	return k.Catalog.RemoveDeviceProfile(ctx, id, k.profileEvent(audit.TypeDelete, "device_profile_removed", actor, id))
}

func (k *Keeper) profileEvent(kind audit.Type, subtype rings.Code, actor policy.Actor, id rings.ID) audit.Event {
	return k.Site.Event(kind, subtype, actor, k.Catalog.Ref(rings.Local, id))
}

// SavedProfiles lists what reviewers have saved.
func (k *Keeper) SavedProfiles(ctx context.Context) ([]wire.DeviceProfile, error) {
	return k.openProfiles(k.Catalog.DeviceProfiles(ctx))
}

func (k *Keeper) savedBoxes(ctx context.Context, scanner *wire.Scanner) (boxes []image.Rectangle, err error) {
	if scanner == nil {
		return nil, nil
	}
	profiles, err := k.openProfiles(k.Catalog.ProfilesOfDevice(ctx, k.scannerID(*scanner)))
	for _, profile := range profiles {
		for _, box := range profile.Boxes {
			boxes = append(boxes, image.Rect(box[0], box[1], box[0]+box[2], box[1]+box[3]))
		}
	}
	return boxes, err
}

func (k *Keeper) openProfiles(rows []catalog.DeviceProfile, err error) ([]wire.DeviceProfile, error) {
	profiles := make([]wire.DeviceProfile, len(rows))
	for i, row := range rows {
		plain, err := sealed.Decrypt(k.profileKey(), row.Sealed, row.ID.String())
		if err == nil {
			err = json.Unmarshal(plain, &profiles[i])
		}
		if err != nil {
			return nil, err
		}
	}
	return profiles, err
}

package photo

import (
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/confined"
)

// FromHEIC returns the main picture of a HEIC file as a PNG file, upright and at its full size.
func FromHEIC(ctx context.Context, file []byte) ([]byte, error) {
	// Not heif-convert, which writes a file's further pictures to the disk. This one never enlarges.
	picture, err := confined.Command{
		Program: "heif-thumbnailer", Args: []string{"-p", "-s", "65535", confined.InputPath, confined.OutputPath},
		Env: []string{"MALLOC_ARENA_MAX=2"}, Timeout: 2 * time.Minute, Memory: 4 << 30, MaxOutput: pixels.MaxFrameBytes,
	}.Run(ctx, file)
	switch {
	case errors.Is(err, confined.ErrMissing):
		return nil, pixels.ErrNoHEICDecoder
	case errors.Is(err, confined.ErrFailed):
		return nil, pixels.ErrUnsupported.Because(err)
	}
	return picture, err
}

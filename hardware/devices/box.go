package devices

import (
	"image"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errBox = fault.New("bad_box", "a box is not four whole numbers with a width and a height above zero",
	"write it as x,y,width,height in pixels from the top left, such as 0,0,640,48")

// ParseBox reads "x,y,width,height", in pixels from the top left.
func ParseBox(text string) (image.Rectangle, error) {
	parts := strings.Split(text, ",")
	var numbers [4]int
	if len(parts) != len(numbers) {
		return image.Rectangle{}, errBox
	}
	for i, part := range parts {
		number, err := strconv.ParseUint(strings.TrimSpace(part), 10, 24)
		if err != nil || i >= 2 && number == 0 {
			return image.Rectangle{}, errBox
		}
		numbers[i] = int(number)
	}
	return image.Rect(0, 0, numbers[2], numbers[3]).Add(image.Pt(numbers[0], numbers[1])), nil
}

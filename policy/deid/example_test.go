package deid_test

import (
	"bytes"
	"context"
	"fmt"

	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

func ExampleScrub() {
	file, _ := synthetic.Encode(synthetic.CT.Image(40, 1))
	profile, _ := deid.Builtin("safe-harbor")

	var out bytes.Buffer
	result, err := deid.Scrub(context.Background(), &out, bytes.NewReader(file), int64(len(file)), deid.Options{Profile: profile, Key: rings.NewKey()})
	fmt.Println(result.Status, result.Ring, err)
	for d := range result.Trace.Decisions(deid.Filter{Reason: "HIPAA_18_DATE"}) {
		fmt.Println(d.Action, d.Target)
	}
	// Output:
	// released ring2 <nil>
	// REPLACED StudyDate
	// REPLACED PatientBirthDate
}

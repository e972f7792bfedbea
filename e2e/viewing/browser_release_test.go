package viewing

import "github.com/ringfence/ringfence/internal/wire"

// buildRelease previews an aggregate and a cohort from the form, orders the cohort, and rejects it.
func (v *visit) buildRelease() {
	before := len(asAdmin[[]wire.Release](v, "GET /v1/releases", nil))
	v.press("Build a release")
	v.enter("Title", "From the form", "Kind", "aggregate", "Role of modality", "group", "Role of noise", "measure", "Epsilon", "2")
	v.press("Preview")
	v.see("each measure needs bounds: modality")
	v.enter("Only these groups for modality", "ct, mr", "Low, high for noise", "0, 1")
	v.press("Preview")
	v.see("margin_of_error", "8 of 10")
	v.inspect("release-builder-aggregate")

	v.enter("Kind", "cohort")
	v.until(`!control("Order this release")`)
	v.enter("Role of age", "quasi", "Role of sex", "quasi", "Role of noise", "keep", "Weight for age", "3", "Only rows whose age is", "0 to 150", "Fewest people", "5")
	v.press("Preview")
	v.see("k is below the tenant's")
	v.enter("Fewest people", "")
	v.press("Preview")
	v.see("age_low", "with 90 and over as one", "Smallest group")
	v.inspect("release-builder")
	if now := len(asAdmin[[]wire.Release](v, "GET /v1/releases", nil)); now != before {
		v.t.Errorf("previews made %d orders", now-before)
	}
	v.press("Order this release")
	v.see("From the form", "Awaiting approval")
	v.press("Review", "Reject")
	v.press("Reject")
	v.see("It was rejected")
	v.press("Back")
}

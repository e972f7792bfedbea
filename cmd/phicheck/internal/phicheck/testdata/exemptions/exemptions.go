package exemptions

func exemptions() {
	println() //phicheck:allow a reason
	println() // want "round the logger"

	println() /* want "round the logger" "has no reason" */ //phicheck:allow
	println() /* want "round the logger" */                 //phicheck:allowed is another word

	_ = 1     /* want "exempts nothing" */ //phicheck:allow a reason that has gone stale
	println() // want "round the logger"
}

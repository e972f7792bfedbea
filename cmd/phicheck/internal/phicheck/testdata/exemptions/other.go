package exemptions

func onTheSameLineOfAnotherFile() {
	println() // want "round the logger"
}

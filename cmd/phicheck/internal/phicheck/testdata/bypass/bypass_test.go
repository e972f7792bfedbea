package bypass

import "log"

func init() { go log.Print("tests are not checked") }

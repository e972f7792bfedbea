package dicom

import "strings"

// WildcardMatches lets * stand for any run of characters, and ? for one. It never goes back past the last *, so no pattern is slow.
func WildcardMatches(patternText, valueText string) bool {
	pattern, value := []rune(patternText), []rune(valueText)
	p, v, afterStar, resume := 0, 0, -1, 0
	for v < len(value) {
		switch {
		case p < len(pattern) && pattern[p] == '*':
			p++
			afterStar, resume = p, v
		case p < len(pattern) && (pattern[p] == '?' || pattern[p] == value[v]):
			p, v = p+1, v+1
		case afterStar >= 0:
			resume++
			p, v = afterStar, resume
		default:
			return false
		}
	}
	return strings.Trim(string(pattern[p:]), "*") == ""
}

// Package must shortens the setting up of a test. Tests import it with a dot.
package must

// Must returns value, and ends the test with a panic if err is set.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

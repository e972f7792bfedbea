package dimse

import "strings"

const (
	standardRoot         = "1.2.840.10008."
	verification         = standardRoot + "1.1"
	implicitLittleEndian = standardRoot + "1.2"
	explicitLittleEndian = standardRoot + "1.2.1"
	applicationContext   = standardRoot + "3.1.1.1"
)

// isReadClass is true where we read the data set, rather than keep it as it comes.
func isReadClass(uid string) bool {
	return uid == commitmentClass || uid == worklistClass || uid == stepClass
}

// isStorageClass admits every private class, since only its owner knows its
// purpose, and the standard's whole storage branch, so that new classes work.
func isStorageClass(uid string) bool {
	branch, standard := strings.CutPrefix(uid, standardRoot)
	if !standard {
		return uid != ""
	}
	switch branch {
	case "1.3.10", "5.1.1.27", "5.1.1.29", "5.1.1.30", // media directory, print
		"5.1.4.34.1", "5.1.4.34.7", "5.1.4.34.10", // radiotherapy instructions
		"5.1.4.38.1", "5.1.4.39.1", // hanging protocol, colour palette
		"5.1.4.43.1", "5.1.4.44.1", "5.1.4.45.1": // implant templates
		return true
	case "5.1.4.1.1.200.4", "5.1.4.1.1.200.5", "5.1.4.1.1.200.6", // protocol approval queries
		"5.1.4.1.1.201.2", "5.1.4.1.1.201.3", "5.1.4.1.1.201.4", "5.1.4.1.1.201.5", "5.1.4.1.1.201.6": // inventory services
		return false
	}
	return strings.HasPrefix(branch, "5.1.4.1.1.")
}

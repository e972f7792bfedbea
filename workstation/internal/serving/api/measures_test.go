package api

var _ = admit(map[string]string{
	"get /v1/captures/{id}/measures": "admin clinician patient", "get /v1/captures/{id}/series/measures": "admin clinician patient",
	"get /v1/patients/{id}/measures": "admin clinician patient", "get /v1/remeasuring": "admin", "post /v1/remeasuring": "admin",
	"get /v1/dataset": "admin researcher",
})

package audit

import "slices"

// A Type is the broad kind of an event. Its subtype says more.
type Type string

// The types. Those about trays and tasks come from other systems alone.
const (
	TypeLogin               Type = "Login"
	TypeLogout              Type = "Logout"
	TypeMFAChallenge        Type = "MFAChallenge"
	TypeRoleChanged         Type = "RoleChanged"
	TypeView                Type = "View"  // data was read
	TypeShare               Type = "Share" // data moved, or was stopped from moving
	TypeRevoke              Type = "Revoke"
	TypeDelete              Type = "Delete"
	TypeEscalation          Type = "Escalation"
	TypeSupportGranted      Type = "SupportSessionGranted"
	TypeSupportExpired      Type = "SupportSessionExpired"
	TypeTrayReady           Type = "TrayReady"
	TypeTaskCompleted       Type = "TaskCompleted"
	TypeWorkflowCompleted   Type = "WorkflowCompleted"
	TypeFormAssigned        Type = "FormAssigned"
	TypeFormAccessed        Type = "FormAccessed"
	TypeFormSubmitted       Type = "FormSubmitted"
	TypeFormSigned          Type = "FormSigned"
	TypeFormReviewed        Type = "FormReviewed"
	TypeFormDeclined        Type = "FormDeclined"
	TypeFormExpired         Type = "FormExpired"
	TypeDashboardAccessed   Type = "DashboardAccessed"
	TypeAction              Type = "ActionLaunched" // someone set work going
	TypeClipRetained        Type = "EvidenceClipRetained"
	TypeZoneActivated       Type = "CaptureZoneActivated" // or deactivated, as the subtype says
	TypeRecordingStarted    Type = "RecordingStarted"
	TypeRecordingExpired    Type = "RecordingExpired"
	TypeVoiceProfileCreated Type = "VoiceProfileCreated"
	TypeVoiceProfileDeleted Type = "VoiceProfileDeleted"
	TypeDelegated           Type = "DelegatedActionPerformed" // what a guardian or a carer did for a patient
)

// Types lists every [Type].
var Types = []Type{
	TypeLogin, TypeLogout, TypeMFAChallenge, TypeRoleChanged, TypeView, TypeShare, TypeRevoke, TypeDelete, TypeEscalation,
	TypeSupportGranted, TypeSupportExpired, TypeTrayReady, TypeTaskCompleted, TypeWorkflowCompleted,
	TypeFormAssigned, TypeFormAccessed, TypeFormSubmitted, TypeFormSigned, TypeFormReviewed, TypeFormDeclined, TypeFormExpired,
	TypeDashboardAccessed, TypeAction, TypeClipRetained, TypeZoneActivated, TypeRecordingStarted, TypeRecordingExpired,
	TypeVoiceProfileCreated, TypeVoiceProfileDeleted, TypeDelegated,
}

// Valid reports whether t is one of [Types].
func (t Type) Valid() bool { return slices.Contains(Types, t) }

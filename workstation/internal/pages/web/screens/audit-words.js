// Each audit event as a sentence. The log holds ids and codes; the names are put in here, for one reader.
import { capital, count, words } from "../lib/format.js";

/**
 * What was done, and the past tense of its first word. A part in brackets is left out if the event lacks what it names.
 * @typedef {Record<string, [deed: string, past: string]>} Deeds
 */

/** By type, for what another system reports, or a later version has written. @type {Deeds} */
export const types = {
  Login: ["sign in", "signed"], Logout: ["sign out", "signed"], MFAChallenge: ["give a second factor", "gave"], RoleChanged: ["change someone's rights", "changed"],
  View: ["read data[ of {patient}]", "read"], Share: ["pass on data[ of {patient}]", "passed"], Revoke: ["end an access", "ended"],
  Delete: ["delete data[ of {patient}]", "deleted"], Escalation: ["ask for more access", "asked"],
  SupportSessionGranted: ["grant support access[ to {account}]", "granted"], SupportSessionExpired: ["end support access[ of {account}]", "ended"],
  TrayReady: ["make a tray ready", "made"], TaskCompleted: ["complete a task", "completed"], WorkflowCompleted: ["complete a workflow", "completed"],
  FormAssigned: ["assign a form[ to {patient}]", "assigned"], FormAccessed: ["open a form[ of {patient}]", "opened"], FormSubmitted: ["submit a form[ of {patient}]", "submitted"],
  FormSigned: ["sign a form[ of {patient}]", "signed"], FormReviewed: ["review a form[ of {patient}]", "reviewed"], FormDeclined: ["decline a form[ of {patient}]", "declined"],
  FormExpired: ["mark a form as expired[ for {patient}]", "marked"], DashboardAccessed: ["open a dashboard", "opened"], ActionLaunched: ["start an action[ for {patient}]", "started"],
  EvidenceClipRetained: ["keep an audio clip", "kept"], CaptureZoneActivated: ["switch a capture zone on or off", "switched"], RecordingStarted: ["start a recording", "started"],
  RecordingExpired: ["destroy a recording", "destroyed"], VoiceProfileCreated: ["create a voice profile", "created"], VoiceProfileDeleted: ["delete a voice profile", "deleted"],
  DelegatedActionPerformed: ["act for a patient", "acted"],
};

/** By subtype, in the groups that the filter offers. @type {Record<string, Deeds>} */
export const subtypes = {
  "Reading": {
    case_access: ["open a study[ of {patient}]", "opened"], patient: ["open the record[ of {patient}]", "opened"], patient_search: ["search for a patient", "searched"],
    patient_found: ["see {patient} in a list", "saw"], consents: ["read the consents[ of {patient}]", "read"], measures_read: ["read the measures[ of {patient}]", "read"],
    recording_read: ["fetch the file of a recording[ of {patient}]", "fetched"], trace: ["read a decision trace[ of {patient}]", "read"], trace_search: ["search the decision traces", "searched"],
    accounting: ["list the disclosures[ of {patient}]", "listed"], holds: ["list the legal holds", "listed"], broken_glass: ["list the uses of emergency access", "listed"],
    api_request: ["use a part of Ringfence[ for {patient}]", "used"], access_export: ["export the whole record[ of {patient}]", "exported"],
    study_copy: ["make a copy of a study[ of {patient}]", "made"],
  },
  "Captures and gates": {
    capture: ["encrypt {captures} on arrival", "encrypted"], transfer: ["hand over {captures}[ to {destination}]", "handed"], upload: ["upload a file[ for {patient}]", "uploaded"],
    gate_read: ["read {captures} at the gate", "read"], deidentify: ["de-identify {captures}[ of {patient}]", "de-identified"], move: ["move {captures}[ to {destination}]", "moved"],
    move_request: ["ask for a capture to be moved", "asked"], notice: ["send a notice[ to {destination}]", "sent"], index_read: ["read {captures} to arrange studies", "read"],
    commitment_check: ["confirm for a scanner that a capture is stored", "confirmed"], uid_conflict: ["find two different captures with one UID", "found"],
    quarantined: ["take in a file in which a virus was found", "took"], quarantine_lifted: ["lift the quarantine of a capture[ of {patient}]", "lifted"],
    erased_study: ["take in a study of an erased patient", "took"], withdrawn_before: ["take in a file that was withdrawn before", "took"],
    remeasure: ["order captures to be measured again", "ordered"],
  },
  "Review and corrections": {
    review_release: ["approve {captures} in the held queue[ for {patient}]", "approved"], review_retry: ["send {captures}[ of {patient}] to the gate again", "sent"],
    review_reject: ["reject {captures} in the held queue[ for {patient}]", "rejected"], review_deface: ["order the face removed from a series[ of {patient}]", "ordered"],
    device_profile_saved: ["save a device profile", "saved"], device_profile_removed: ["remove a device profile", "removed"],
    declaration: ["record a finding or a review on a study[ of {patient}]", "recorded"], patient_assigned: ["name the patient of a capture[ as {patient}]", "named"],
    capture_moved: ["move {captures}[ of {patient}] to another patient", "moved"], capture_withdrawn: ["destroy {captures}[ of {patient}]", "destroyed"],
    move_read: ["read {captures} for a correction", "read"], study_conflict_accepted: ["accept one study under two patients", "accepted"],
  },
  "The clinical record": {
    case_read: ["read a case[ of {patient}]", "read"], cases_listed: ["see cases[ of {patient}] in a list", "saw"], case_created: ["open a new case[ for {patient}]", "opened"],
    case_updated: ["change a case[ of {patient}]", "changed"], case_signed_out: ["sign a case out[ for {patient}]", "signed"], case_expired: ["destroy a case at the end of its term", "destroyed"],
    finding_created: ["add a finding[ for {patient}]", "added"], finding_updated: ["change a finding or its photos[ for {patient}]", "changed"],
    lineage_linked: ["link a finding to an earlier one[ of {patient}]", "linked"], diagnosis_added: ["add a diagnosis[ for {patient}]", "added"],
    diagnosis_updated: ["change the standing of a diagnosis[ of {patient}]", "changed"], histology_attached: ["send a histology report[ for {patient}]", "sent"],
    histology_updated: ["change a histology report[ of {patient}]", "changed"], medication_recorded: ["record a medication[ for {patient}]", "recorded"],
    medication_status_changed: ["change the state of a medication[ of {patient}]", "changed"], medication_updated: ["change a medication[ of {patient}]", "changed"],
    image_announced: ["announce a photo[ for {patient}]", "announced"], image_received: ["send a photo[ for {patient}]", "sent"],
    findings: ["send coded findings[ of {patient}][ to {destination}]", "sent"], fhir_export: ["export the clinical record[ of {patient}]", "exported"],
    product_saved: ["save a product", "saved"], vocabulary_import: ["import a vocabulary", "imported"],
  },
  "Patients and consent": {
    consent_form_opened: ["open a consent form[ of {patient}]", "opened"], consent_form_answered: ["fill in a consent form[ of {patient}][, on {purpose}]", "filled"],
    patient_created: ["register {patient}", "registered"], patient_completed: ["fill in missing details[ of {patient}]", "filled"],
    patient_corrected: ["correct the identity[ of {patient}]", "corrected"], patient_confirmed: ["confirm the provisional record[ of {patient}]", "confirmed"],
    patient_merged: ["merge two records[ of {patient}]", "merged"], patient_unmerged: ["separate two records[ of {patient}]", "separated"],
    patient_import: ["import patients", "imported"], consent_import: ["import consents", "imported"], consent_changed: ["record an answer on consent[ to {purpose}][ for {patient}]", "recorded"],
    consent_type_saved: ["save a type of consent", "saved"], consent_text_published: ["publish a consent text", "published"],
    delegation_added: ["add a guardian or carer[ for {patient}]", "added"], delegation_ended: ["end the standing of a guardian or carer[ of {patient}]", "ended"],
    access_code_issued: ["make a one-time code[ for {patient}]", "made"],
  },
  "Signing in and rights": {
    passkey: ["sign in with a passkey", "signed"], passkey_checked: ["show a passkey", "showed"], passkey_added: ["add a passkey", "added"], passkey_removed: ["remove a passkey", "removed"],
    shift_ended: ["leave a shared device at the end of a shift", "left"], browser_registered: ["register a device[ as {purpose}]", "registered"],
    browser_changed: ["change a device's settings", "changed"], browser_forgotten: ["forget a device", "forgot"], browser_session_ended: ["end a session of {account} on a device", "ended"],
    notice_published: ["publish a privacy notice", "published"], notice_opened: ["open the privacy notice", "opened"],
    notice_accepted: ["accept the privacy notice", "accepted"], notice_declined: ["decline the privacy notice", "declined"],
    password: ["sign in with a password", "signed"], oidc: ["sign in through the identity provider", "signed"], sign_in_link: ["sign in with a link", "signed"],
    one_time_code: ["sign in with a one-time code", "signed"], token: ["sign in with a token", "signed"], client_credentials: ["sign in as a client", "signed"],
    jwt: ["sign in with a signed token", "signed"], totp: ["give an authenticator code", "gave"], totp_enrolled: ["set up an authenticator", "set"],
    oidc_factor_unseen: ["sign in with a second factor that the provider did not show", "signed"], unlock: ["unlock an idle page", "unlocked"], sign_out: ["sign out", "signed"],
    session_expired: ["reach the end of a session", "reached"], sessions_ended: ["end the sessions[ of {account}]", "ended"], account_created: ["create an account[ for {account}]", "created"],
    account_from_settings: ["take an account from the settings[ for {account}]", "took"], account_changed: ["find an account changed in the settings", "found"],
    account_disabled: ["disable an account[ of {account}]", "disabled"], rights_changed: ["change the rights[ of {account}]", "changed"],
    credentials_renewed: ["renew the credentials[ of {account}]", "renewed"], actor_seen: ["act for a user of another system for the first time", "acted"],
    clinician_assigned: ["assign {other} to the care[ of {patient}]", "assigned"], clinician_unassigned: ["take {other} off the care[ of {patient}]", "took"],
    break_glass: ["use emergency access[ for {patient}]", "used"], share_link: ["make a link to a study[ of {patient}]", "made"],
    share_opened: ["open a link to a study[ of {patient}]", "opened"], share_revoked: ["revoke a link to a study[ of {patient}]", "revoked"],
    support_requested: ["ask for support access", "asked"], support_request_ended: ["end a request for support access", "ended"], support_access: ["grant or end support access", "granted"],
  },
  "Archives, holds and erasure": {
    agreement_added: ["register an agreement[ with {destination}]", "registered"], agreement_ended: ["end an agreement[ with {destination}]", "ended"],
    export_order: ["order an encrypted copy[ for {destination}]", "ordered"], export: ["clear {captures} for export[ to {destination}]", "cleared"],
    exported: ["send {captures} in encrypted form[ to {destination}]", "sent"], local_copy_removed: ["remove the clinic's copy of an archived capture", "removed"],
    restored: ["restore a capture from the archive", "restored"], copy_deleted: ["delete an archived copy[ at {destination}]", "deleted"],
    hold_placed: ["place a legal hold[ for {patient}]", "placed"], hold_released: ["release a legal hold[ for {patient}]", "released"],
    retention_dry_run: ["plan a retention run", "planned"], retention_run: ["run retention", "ran"], ring2_expired: ["delete de-identified records that had expired", "deleted"],
    erasure: ["erase the data[ of {patient}]", "erased"], erasure_certified: ["certify an erasure", "certified"],
  },
  "Releases": {
    release_order: ["order a release", "ordered"], release_trial: ["try out a release", "tried"], release_preview: ["preview a release", "previewed"],
    release_approve: ["approve a release", "approved"], release_reject: ["reject a release", "rejected"], release_rebuild: ["build a release again", "built"],
    release: ["publish a release", "published"], table_read: ["read a table of features", "read"], dataset_read: ["read the de-identified data set", "read"],
  },
  "Recordings": {
    recording_opened: ["open a recording[ of {patient}]", "opened"], recording_assigned: ["say who was present at a recording[ of {patient}]", "said"],
    speech_ordered: ["give a recording[ of {patient}] to the speech program[, for a {purpose}]", "gave"], transcript_made: ["have a recording[ of {patient}] transcribed", "had"],
    transcript_destroyed: ["destroy a transcript[ of {patient}]", "destroyed"], voice_profile_created: ["create a voice profile[ of {other}]", "created"],
    voice_profile_used: ["use a voice profile[ of {other}]", "used"], voice_profile_deleted: ["destroy a voice profile[ of {other}]", "destroyed"],
  },
  "Edges and zones": {
    device_invited: ["make a token for an edge", "made"], device_enrolled: ["enrol as an edge", "enrolled"], device_renewed: ["renew its certificate", "renewed"],
    device_revoked: ["revoke an edge", "revoked"], device_request: ["call the workstation", "called"], edge_started: ["start up", "started"],
    encryption_waived: ["run without disk encryption", "ran"], capture_set_aside: ["set aside a capture that could not be sent", "set"], dicom_caller: ["take a scanner's call", "took"],
    edge_request: ["make a request of an edge", "made"], sensor_message: ["take a sensor's message", "took"], session_opened: ["open a capture session", "opened"],
    session_closed: ["close a capture session", "closed"], zone_created: ["create a zone", "created"], zone_removed: ["remove a zone", "removed"],
    desk_sign_in: ["sign in at an edge's desk", "signed"], desk_sign_out: ["sign out of an edge's desk", "signed"], desk_unlock: ["unlock an edge's desk", "unlocked"],
    desk_code_issued: ["make a code for an edge's desk", "made"], session_seen: ["see the patient of a capture session", "saw"],
    worklist_read: ["read the worklist of a capture session", "read"], procedure_started: ["start an examination", "started"],
    procedure_completed: ["complete an examination", "completed"], procedure_discontinued: ["break off an examination", "broke"],
    patient_notified: ["confirm that the patient was told of a recording", "confirmed"], edge_account_changed: ["find a token changed in its settings", "found"],
    zone_consent_notice: ["confirm a zone's notice to patients", "confirmed"], zone_staff_disclosure: ["confirm that staff were told of a zone", "confirmed"],
    zone_activated: ["switch a zone on", "switched"], zone_deactivated: ["switch a zone off", "switched"], zone_stream: ["stream from a zone", "streamed"],
    clip_started: ["start an audio clip", "started"], clip_retained: ["keep an audio clip", "kept"], recording_started: ["start a recording", "started"],
    participant_notified: ["tell a participant of a recording", "told"], recording_stopped: ["stop a recording", "stopped"], recording_retained: ["keep a recording", "kept"],
    recording_expired: ["destroy a recording", "destroyed"],
  },
  "The log and the site": {
    overview_opened: ["open the overview", "opened"], setting_chosen: ["change a setting[, {setting}]", "changed"],
    audit_search: ["search the audit log", "searched"], audit_export: ["export the audit log", "exported"], audit_archive_export: ["export the archive of the audit log", "exported"],
    audit_checkpoint: ["ask for a signed checkpoint", "asked"], audit_recovered: ["recover audit events from the archive", "recovered"],
    audit_other_history: ["find another history in the audit archive", "found"], external: ["report an event from another system", "reported"],
    settings_recorded: ["record its settings", "recorded"], setting_changed: ["find a changed setting[, {setting}]", "found"], key_rotation: ["rotate a root key", "rotated"],
    keys_rewrapped: ["wrap keys under a new root key", "wrapped"], backup: ["take a backup", "took"], backup_with_keys: ["take a backup with the keys", "took"],
    backup_extended: ["add to a backup", "added"], backup_restored: ["restore a backup", "restored"], objects_restored: ["restore captures from a backup", "restored"],
    catalog_moved: ["move the catalog to another database", "moved"], journal_replayed: ["replay the journal of decisions", "replayed"],
    decisions_recovered: ["recover decisions from Ring 2", "recovered"], ring2_strays_removed: ["remove stray records from Ring 2", "removed"],
    gates_shut: ["shut the gates", "shut"], gates_reopened: ["reopen the gates", "reopened"], webhook_added: ["add a webhook", "added"], webhook_removed: ["remove a webhook", "removed"],
    webhook_rotated: ["renew a webhook's secret", "renewed"], webhook_retried: ["send a webhook's undelivered events again", "sent"],
  },
};

const bySubtype = new Map(Object.values(subtypes).flatMap(Object.entries));

/** @param {string} deed @param {Record<string, string | undefined>} parts */
function filled(deed, parts) {
  /** @param {string} text */
  const isWhole = (text) => [...text.matchAll(/\{(\w+)\}/g)].every(([, name]) => parts[name]);
  return deed.replace(/\[(.*?)\]/g, (_, text) => (isWhole(text) ? text : "")).replace(/\{(\w+)\}/g, (_, name) => parts[name] || (name === "patient" ? "a patient" : "a clinician"));
}

/** What a choice of the filter says. @param {string} deed */
export const labelOf = (deed) => capital(filled(deed, { captures: "captures", patient: "a patient", account: "someone" }));

/** @typedef {Record<"actor" | "patient" | "represented" | "account" | "other", string | undefined>} Names */

/** @param {API.Entry["event"]} event @param {Names} names */
export function sentenceOf(event, names) {
  const { type, subtype, outcome, reason, payload, destination } = event;
  // Where one subtype serves two types, or is another system's, the type says more.
  const goesByType = payload?.received_at || subtype === "support_access" || (subtype === "oidc" && type === "MFAChallenge");
  const [deed, past] = (!goesByType && bySubtype.get(subtype)) || (types[type] ?? ["do something that this version does not know", "did"]);
  const amount = event.captures?.length ?? 1, one = (event.target?.ring ?? 0) > 1 ? "a de-identified file" : "a capture";
  const place = destination && `${/^(ring\d|workstation)/.test(destination) ? "the " : ""}${destination.replaceAll("_", " ").replace(/^ring(\d)/, "Ring $1")}`;
  const what = filled(outcome === "allowed" ? deed.replace(/^\S+/, past) : `tried to ${deed}`, {
    ...names, captures: amount === 1 ? one : count(amount, "capture"), destination: place, purpose: payload?.purpose?.replaceAll("_", " "), setting: payload?.setting,
  });
  const standIn = event.delegation_role ? `, as ${words(event.delegation_role).toLowerCase()} of ${names.represented},` : "";
  const end = outcome === "allowed" ? "" : `, and ${outcome === "held" ? "it was held" : `was ${words(outcome).toLowerCase()}`}${reason ? ` (${words(reason).toLowerCase()})` : ""}`;
  return `${capital(names.actor ?? "someone")}${standIn} ${what}${end}.`;
}

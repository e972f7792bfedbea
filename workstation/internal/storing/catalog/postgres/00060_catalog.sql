-- +goose Up
-- The schema that SQLite's migrations give up to this number. They say what each column holds.
-- Text is collated as "C", so that both databases sort alike.

-- +goose StatementBegin
CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN RAISE restrict_violation USING MESSAGE = TG_OP || ' is refused on ' || TG_TABLE_NAME; END $$;

CREATE FUNCTION refuse_earlier_event() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF NEW.position <= (SELECT max(position) FROM audit_events WHERE tenant = NEW.tenant) THEN
        RAISE restrict_violation USING MESSAGE = 'audit events are append-only';
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION refuse_earlier_checkpoint() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    IF NEW.size <= (SELECT max(size) FROM audit_checkpoints WHERE tenant = NEW.tenant) THEN
        RAISE restrict_violation USING MESSAGE = 'checkpoints are append-only';
    END IF;
    RETURN NEW;
END $$;

-- Every table gets this. FORCE binds the table's owner too, and TRUNCATE would pass over the policy.
CREATE PROCEDURE keep_to_tenant(name regclass) LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY', name);
    EXECUTE format('CREATE POLICY own_tenant ON %s USING (tenant = current_setting(''ringfence.tenant''))', name);
    EXECUTE format('CREATE TRIGGER no_truncate BEFORE TRUNCATE ON %s EXECUTE FUNCTION refuse()', name);
END $$;

CREATE FUNCTION json_field(document bytea, path text[]) RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN RETURN convert_from(document, 'UTF8')::json #>> path; END $$;

-- What json_each gives in SQLite.
CREATE FUNCTION json_items(list bytea) RETURNS TABLE (value text) LANGUAGE sql STABLE ROWS 3 AS $$
SELECT json_array_elements_text(nullif(convert_from(list, 'UTF8'), 'null')::json) $$;
-- +goose StatementEnd

CREATE TABLE patients (
    tenant      text COLLATE "C" NOT NULL,
    id          text COLLATE "C" NOT NULL,
    identity    bytea NOT NULL,
    provisional bigint NOT NULL,
    indexed     bigint NOT NULL DEFAULT 0,
    doubt       text COLLATE "C" NOT NULL DEFAULT '',
    erased      bigint NOT NULL DEFAULT 0,
    merged_into text COLLATE "C",
    merged_at   bigint NOT NULL DEFAULT 0,
    survivor    text COLLATE "C",
    PRIMARY KEY (tenant, id)
);
CREATE INDEX patients_by_survivor ON patients (tenant, survivor) WHERE survivor IS NOT NULL;
CREATE INDEX patients_in_doubt ON patients (tenant, id) WHERE doubt != '';
CREATE INDEX patients_to_index ON patients (tenant, id) WHERE indexed = 0;
CALL keep_to_tenant('patients');

CREATE TABLE series (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    lookup  bytea NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, patient, lookup),
    FOREIGN KEY (tenant, patient) REFERENCES patients
);
CALL keep_to_tenant('series');

CREATE TABLE captures (
    tenant         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    series         text COLLATE "C" NOT NULL,
    device         text COLLATE "C" NOT NULL,
    object         text COLLATE "C" NOT NULL,
    data_key       bytea NOT NULL,
    fingerprint    bytea NOT NULL,
    record         text COLLATE "C" NOT NULL,
    state          text COLLATE "C" NOT NULL CHECK (state IN ('pending', 'ring2', 'held', 'refused')),
    reason         text COLLATE "C" NOT NULL DEFAULT '',
    kind           text COLLATE "C" NOT NULL DEFAULT '',
    origin         text COLLATE "C",
    taken          bigint NOT NULL DEFAULT 0,
    expires        bigint NOT NULL DEFAULT 0,
    unassigned     bigint NOT NULL DEFAULT 0,
    sop_class      bytea,
    sop_instance   bytea,
    uid_conflict   bigint NOT NULL DEFAULT 0,
    received       bigint NOT NULL DEFAULT 0,
    local_since    bigint NOT NULL DEFAULT 0,
    record_expired bigint NOT NULL DEFAULT 0,
    study          text COLLATE "C",
    summary        bytea,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, object),
    UNIQUE (tenant, fingerprint),
    FOREIGN KEY (tenant, series) REFERENCES series
);
CREATE INDEX captures_by_state ON captures (tenant, state, series);
CREATE INDEX captures_by_instance ON captures (tenant, sop_instance) WHERE sop_instance IS NOT NULL;
CREATE INDEX captures_by_expiry ON captures (tenant, expires) WHERE expires > 0;
CREATE INDEX captures_by_series ON captures (tenant, series);
CREATE INDEX captures_by_study ON captures (tenant, study, state);
CALL keep_to_tenant('captures');

CREATE TABLE releases (
    tenant     text COLLATE "C" NOT NULL,
    id         text COLLATE "C" NOT NULL,
    position   bigint NOT NULL,
    source     text COLLATE "C" NOT NULL,
    actor_kind text COLLATE "C" NOT NULL,
    actor      text COLLATE "C" NOT NULL,
    records    bigint NOT NULL,
    state      text COLLATE "C" NOT NULL CHECK (state IN ('pending', 'published', 'refused')),
    result     bytea NOT NULL,
    plan       text COLLATE "C" NOT NULL DEFAULT '',
    stage      text COLLATE "C" NOT NULL DEFAULT 'building' CHECK (stage IN ('building', 'awaiting_approval', 'publishing')),
    digest     text COLLATE "C" NOT NULL DEFAULT '',
    approver   text COLLATE "C",
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, position)
);
CALL keep_to_tenant('releases');

CREATE TABLE audit_events (
    tenant   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    id       text COLLATE "C" NOT NULL,
    event    bytea NOT NULL,
    "event.target.id" text COLLATE "C" GENERATED ALWAYS AS (json_field(event, '{target,id}')) STORED,
    "event.to.id" text COLLATE "C" GENERATED ALWAYS AS (json_field(event, '{to,id}')) STORED,
    "event.patient" text COLLATE "C" GENERATED ALWAYS AS (json_field(event, '{patient}')) STORED,
    "event.represented_patient" text COLLATE "C" GENERATED ALWAYS AS (json_field(event, '{represented_patient}')) STORED,
    PRIMARY KEY (tenant, position),
    UNIQUE (tenant, id)
);
CREATE INDEX audit_by_target ON audit_events (tenant, "event.target.id", position) WHERE "event.target.id" IS NOT NULL;
CREATE INDEX audit_by_to ON audit_events (tenant, "event.to.id", position) WHERE "event.to.id" IS NOT NULL;
CREATE INDEX audit_by_patient ON audit_events (tenant, "event.patient", position) WHERE "event.patient" IS NOT NULL;
CREATE INDEX audit_by_represented_patient ON audit_events (tenant, "event.represented_patient", position) WHERE "event.represented_patient" IS NOT NULL;
CALL keep_to_tenant('audit_events');
CREATE TRIGGER audit_events_no_update BEFORE UPDATE ON audit_events EXECUTE FUNCTION refuse();
CREATE TRIGGER audit_events_no_delete BEFORE DELETE ON audit_events EXECUTE FUNCTION refuse();
CREATE TRIGGER audit_events_in_order BEFORE INSERT ON audit_events FOR EACH ROW EXECUTE FUNCTION refuse_earlier_event();

CREATE TABLE trace_parts (
    tenant text COLLATE "C" NOT NULL,
    hash   bytea NOT NULL,
    shared bytea NOT NULL,
    PRIMARY KEY (tenant, hash)
);
CALL keep_to_tenant('trace_parts');
CREATE TRIGGER trace_parts_no_update BEFORE UPDATE ON trace_parts EXECUTE FUNCTION refuse();

CREATE TABLE traces (
    tenant  text COLLATE "C" NOT NULL,
    capture text COLLATE "C" NOT NULL,
    event   text COLLATE "C" NOT NULL,
    part    bytea NOT NULL,
    own     bytea NOT NULL,
    PRIMARY KEY (tenant, capture, event),
    FOREIGN KEY (tenant, event) REFERENCES audit_events (tenant, id),
    FOREIGN KEY (tenant, part) REFERENCES trace_parts
);
CALL keep_to_tenant('traces');
CREATE TRIGGER traces_no_update BEFORE UPDATE ON traces EXECUTE FUNCTION refuse();
CREATE TRIGGER traces_no_delete BEFORE DELETE ON traces EXECUTE FUNCTION refuse();

CREATE TABLE images (
    tenant   text COLLATE "C" NOT NULL,
    capture  text COLLATE "C" NOT NULL,
    held     text COLLATE "C" NOT NULL DEFAULT '',
    reviewed bigint NOT NULL DEFAULT 0,
    cleared  bigint NOT NULL DEFAULT 0,
    masks    bytea NOT NULL DEFAULT '[]',
    PRIMARY KEY (tenant, capture),
    FOREIGN KEY (tenant, capture) REFERENCES captures
);
CALL keep_to_tenant('images');

CREATE TABLE devices (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    revoked bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id)
);
CALL keep_to_tenant('devices');

CREATE TABLE enrolments (
    tenant  text COLLATE "C" NOT NULL,
    secret  bytea NOT NULL,
    device  text COLLATE "C" NOT NULL,
    expires bigint NOT NULL,
    PRIMARY KEY (tenant, secret)
);
CALL keep_to_tenant('enrolments');

CREATE TABLE audit_checkpoints (
    tenant text COLLATE "C" NOT NULL,
    size   bigint NOT NULL,
    tree   bytea NOT NULL,
    note   text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, size)
);
CALL keep_to_tenant('audit_checkpoints');
CREATE TRIGGER audit_checkpoints_no_update BEFORE UPDATE ON audit_checkpoints EXECUTE FUNCTION refuse();
CREATE TRIGGER audit_checkpoints_no_delete BEFORE DELETE ON audit_checkpoints EXECUTE FUNCTION refuse();
CREATE TRIGGER audit_checkpoints_in_order BEFORE INSERT ON audit_checkpoints FOR EACH ROW EXECUTE FUNCTION refuse_earlier_checkpoint();

CREATE TABLE audit_shipped (
    tenant  text COLLATE "C" NOT NULL,
    archive text COLLATE "C" NOT NULL,
    size    bigint NOT NULL,
    PRIMARY KEY (tenant, archive)
);
CALL keep_to_tenant('audit_shipped');

CREATE TABLE audit_histories (
    tenant  text COLLATE "C" NOT NULL,
    segment text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, segment)
);
CALL keep_to_tenant('audit_histories');

CREATE TABLE audited_settings (
    tenant text COLLATE "C" NOT NULL,
    name   text COLLATE "C" NOT NULL,
    digest bytea NOT NULL,
    PRIMARY KEY (tenant, name)
);
CALL keep_to_tenant('audited_settings');

CREATE TABLE patient_lookups (
    tenant  text COLLATE "C" NOT NULL,
    hash    bytea NOT NULL,
    patient text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, hash, patient)
);
CREATE INDEX patient_lookups_by_patient ON patient_lookups (tenant, patient);
CALL keep_to_tenant('patient_lookups');

CREATE TABLE notices_due (
    tenant  text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    due     bigint NOT NULL,
    serial  bigint NOT NULL,
    PRIMARY KEY (tenant, patient)
);
CREATE INDEX notices_by_due ON notices_due (tenant, due) WHERE due > 0;
CALL keep_to_tenant('notices_due');

CREATE TABLE consent_types (
    tenant      text COLLATE "C" NOT NULL,
    code        text COLLATE "C" NOT NULL,
    name        text COLLATE "C" NOT NULL,
    legal_basis text COLLATE "C" NOT NULL,
    retired     bigint NOT NULL,
    PRIMARY KEY (tenant, code)
);
CALL keep_to_tenant('consent_types');

CREATE TABLE consent_texts (
    tenant    text COLLATE "C" NOT NULL,
    type      text COLLATE "C" NOT NULL,
    version   bigint NOT NULL,
    locale    text COLLATE "C" NOT NULL,
    body      text COLLATE "C" NOT NULL,
    published bigint NOT NULL,
    PRIMARY KEY (tenant, type, version)
);
CALL keep_to_tenant('consent_texts');
CREATE TRIGGER consent_texts_no_update BEFORE UPDATE ON consent_texts EXECUTE FUNCTION refuse();
CREATE TRIGGER consent_texts_no_delete BEFORE DELETE ON consent_texts EXECUTE FUNCTION refuse();

CREATE TABLE delegations (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    role    text COLLATE "C" NOT NULL,
    name    bytea NOT NULL,
    until   bigint NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients
);
CREATE INDEX delegations_by_patient ON delegations (tenant, patient);
CALL keep_to_tenant('delegations');

CREATE TABLE consents (
    tenant     text COLLATE "C" NOT NULL,
    id         text COLLATE "C" NOT NULL,
    patient    text COLLATE "C" NOT NULL,
    type       text COLLATE "C" NOT NULL,
    status     text COLLATE "C" NOT NULL CHECK (status IN ('granted', 'denied', 'withdrawn')),
    version    bigint NOT NULL,
    given      bigint NOT NULL,
    expires    bigint NOT NULL,
    delegation text COLLATE "C",
    actor      text COLLATE "C" NOT NULL,
    recorded   bigint NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients,
    FOREIGN KEY (tenant, delegation) REFERENCES delegations
);
CREATE INDEX consents_by_patient ON consents (tenant, patient, type);
CALL keep_to_tenant('consents');
CREATE TRIGGER consents_no_update BEFORE UPDATE ON consents EXECUTE FUNCTION refuse();
CREATE TRIGGER consents_no_delete BEFORE DELETE ON consents EXECUTE FUNCTION refuse();

CREATE TABLE agreements (
    tenant      text COLLATE "C" NOT NULL,
    id          text COLLATE "C" NOT NULL,
    destination text COLLATE "C" NOT NULL,
    location    text COLLATE "C" NOT NULL,
    recipient   text COLLATE "C" NOT NULL,
    address     text COLLATE "C" NOT NULL,
    region      text COLLATE "C" NOT NULL,
    reference   text COLLATE "C" NOT NULL,
    scopes      bytea NOT NULL,
    starts      bigint NOT NULL,
    ends        bigint NOT NULL,
    ended       bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id)
);
CALL keep_to_tenant('agreements');

CREATE TABLE copies (
    tenant      text COLLATE "C" NOT NULL,
    object      text COLLATE "C" NOT NULL,
    destination text COLLATE "C" NOT NULL,
    capture     text COLLATE "C" NOT NULL,
    state       text COLLATE "C" NOT NULL CHECK (state IN ('pending', 'waiting', 'stored')),
    reason      text COLLATE "C" NOT NULL DEFAULT '',
    actor_kind  text COLLATE "C" NOT NULL,
    actor       text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, object, destination),
    FOREIGN KEY (tenant, capture) REFERENCES captures ON DELETE CASCADE
);
CREATE INDEX copies_by_capture ON copies (tenant, capture);
CREATE INDEX copies_by_state ON copies (tenant, state);
CALL keep_to_tenant('copies');

CREATE TABLE holds (
    tenant    text COLLATE "C" NOT NULL,
    id        text COLLATE "C" NOT NULL,
    target    text COLLATE "C" NOT NULL,
    owner     text COLLATE "C",
    reference bytea NOT NULL,
    placed    bigint NOT NULL,
    released  bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX holds_in_force ON holds (tenant, target) WHERE released = 0;
CALL keep_to_tenant('holds');

CREATE TABLE erasures_applied (
    tenant text COLLATE "C" NOT NULL,
    id     text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, id)
);
CALL keep_to_tenant('erasures_applied');

CREATE TABLE accounts (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    settings bytea NOT NULL,
    PRIMARY KEY (tenant, id)
);
CALL keep_to_tenant('accounts');

CREATE TABLE care (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    account text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    reason  bytea NOT NULL,
    since   bigint NOT NULL,
    until   bigint NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients
);
CREATE INDEX care_by_patient ON care (tenant, patient);
CREATE INDEX care_by_account ON care (tenant, account);
CALL keep_to_tenant('care');

CREATE TABLE access_codes (
    tenant     text COLLATE "C" NOT NULL,
    secret     bytea NOT NULL,
    patient    text COLLATE "C" NOT NULL,
    delegation text COLLATE "C",
    expires    bigint NOT NULL,
    PRIMARY KEY (tenant, secret)
);
CALL keep_to_tenant('access_codes');

CREATE TABLE shares (
    tenant    text COLLATE "C" NOT NULL,
    id        text COLLATE "C" NOT NULL,
    secret    bytea NOT NULL,
    study     text COLLATE "C" NOT NULL,
    sharer    text COLLATE "C" NOT NULL,
    recipient text COLLATE "C",
    expires   bigint NOT NULL,
    revoked   bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, secret)
);
CREATE INDEX shares_by_study ON shares (tenant, study);
CALL keep_to_tenant('shares');

CREATE TABLE replies (
    tenant  text COLLATE "C" NOT NULL,
    lookup  bytea NOT NULL,
    reply   bytea NOT NULL,
    expires bigint NOT NULL,
    PRIMARY KEY (tenant, lookup)
);
CREATE INDEX replies_by_expiry ON replies (tenant, expires);
CALL keep_to_tenant('replies');

CREATE TABLE studies (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    lookup  bytea NOT NULL,
    summary bytea NOT NULL,
    arrived bigint NOT NULL,
    review  text COLLATE "C" NOT NULL DEFAULT 'unreviewed',
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, lookup, patient),
    FOREIGN KEY (tenant, patient) REFERENCES patients
);
CREATE INDEX studies_by_arrival ON studies (tenant, arrived, id);
CREATE INDEX studies_by_patient ON studies (tenant, patient);
CALL keep_to_tenant('studies');

CREATE TABLE declarations (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    study    text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    content  bytea NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, study, position)
);
CALL keep_to_tenant('declarations');
CREATE TRIGGER declarations_no_update BEFORE UPDATE ON declarations EXECUTE FUNCTION refuse();

CREATE TABLE uploads (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    account text COLLATE "C" NOT NULL,
    kind    text COLLATE "C" NOT NULL,
    patient text COLLATE "C",
    capture text COLLATE "C",
    updated bigint NOT NULL,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX uploads_by_age ON uploads (tenant, updated);
CALL keep_to_tenant('uploads');

CREATE TABLE webhooks (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    settings bytea NOT NULL,
    position bigint NOT NULL,
    PRIMARY KEY (tenant, id)
);
CALL keep_to_tenant('webhooks');

CREATE TABLE deliveries (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    webhook  text COLLATE "C" NOT NULL,
    event    bytea NOT NULL,
    attempts bigint NOT NULL DEFAULT 0,
    due      bigint NOT NULL,
    failure  text COLLATE "C" NOT NULL DEFAULT '',
    status   bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, webhook) REFERENCES webhooks ON DELETE CASCADE
);
CREATE INDEX deliveries_by_due ON deliveries (tenant, webhook, due);
CALL keep_to_tenant('deliveries');

CREATE TABLE device_profiles (
    tenant  text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    device  text COLLATE "C" NOT NULL,
    profile bytea NOT NULL,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX device_profiles_by_device ON device_profiles (tenant, device);
CALL keep_to_tenant('device_profiles');

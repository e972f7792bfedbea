-- +goose Up
CREATE TABLE patients (
    tenant      TEXT NOT NULL,
    id          TEXT NOT NULL,
    lookup      BLOB NOT NULL, -- keyed hash of the identifier that finds the patient
    identity    BLOB NOT NULL, -- identifiers and pseudonym, sealed under the patient's key
    provisional INTEGER NOT NULL,
    PRIMARY KEY (tenant, id)
) STRICT;
CREATE INDEX patients_by_lookup ON patients (tenant, lookup);

CREATE TABLE series (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    patient TEXT NOT NULL,
    lookup  BLOB NOT NULL, -- hash of the series UID, keyed by the patient's key
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, patient, lookup),
    FOREIGN KEY (tenant, patient) REFERENCES patients
) STRICT;

CREATE TABLE captures (
    tenant      TEXT NOT NULL,
    id          TEXT NOT NULL,
    series      TEXT NOT NULL,
    device      TEXT NOT NULL,
    object      TEXT NOT NULL, -- in Ring 1; the capture's id, unless a later copy replaced a damaged one
    data_key    BLOB NOT NULL, -- wrapped by the patient's key
    fingerprint BLOB NOT NULL, -- keyed hash of the content
    record      TEXT NOT NULL, -- the id that it has, or will have, in Ring 2
    state       TEXT NOT NULL CHECK (state IN ('pending', 'ring2', 'held', 'refused')),
    reason      TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, object),
    UNIQUE (tenant, fingerprint),
    FOREIGN KEY (tenant, series) REFERENCES series
) STRICT;
CREATE INDEX captures_by_state ON captures (tenant, state, series);

CREATE TABLE releases (
    tenant     TEXT NOT NULL,
    id         TEXT NOT NULL,
    position   INTEGER NOT NULL,
    source     TEXT NOT NULL, -- the table in Ring 2
    actor_kind TEXT NOT NULL,
    actor      TEXT NOT NULL,
    records    INTEGER NOT NULL, -- captures in Ring 2 when it was ordered
    state      TEXT NOT NULL CHECK (state IN ('pending', 'published', 'refused')),
    result     BLOB NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, position)
) STRICT;

CREATE TABLE audit_events (
    tenant   TEXT NOT NULL,
    position INTEGER NOT NULL,
    id       TEXT NOT NULL,
    event    BLOB NOT NULL, -- JSON, the very bytes that checkpoints sign
    PRIMARY KEY (tenant, position),
    UNIQUE (tenant, id)
) STRICT;

-- +goose StatementBegin
CREATE TRIGGER audit_events_no_update BEFORE UPDATE ON audit_events
BEGIN SELECT RAISE(ABORT, 'audit events are append-only'); END;

CREATE TRIGGER audit_events_no_delete BEFORE DELETE ON audit_events
BEGIN SELECT RAISE(ABORT, 'audit events are append-only'); END;

-- INSERT OR REPLACE deletes without firing the trigger above.
CREATE TRIGGER audit_events_no_replace BEFORE INSERT ON audit_events
WHEN EXISTS (SELECT 1 FROM audit_events WHERE tenant = NEW.tenant AND position >= NEW.position)
    OR EXISTS (SELECT 1 FROM audit_events WHERE tenant = NEW.tenant AND id = NEW.id)
BEGIN SELECT RAISE(ABORT, 'audit events are append-only'); END;
-- +goose StatementEnd

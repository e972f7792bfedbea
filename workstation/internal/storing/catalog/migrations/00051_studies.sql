-- +goose Up
CREATE TABLE studies (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    patient TEXT NOT NULL,
    lookup  BLOB NOT NULL, -- keyed hash of the study's UID, or of its first series if it has none
    summary BLOB NOT NULL, -- sealed under the patient's key
    arrived INTEGER NOT NULL, -- Unix microseconds, of its first capture
    review  TEXT NOT NULL DEFAULT 'unreviewed', -- from the latest declaration
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, lookup, patient),
    FOREIGN KEY (tenant, patient) REFERENCES patients
) STRICT;
CREATE INDEX studies_by_arrival ON studies (tenant, arrived, id);
CREATE INDEX studies_by_patient ON studies (tenant, patient);

ALTER TABLE captures ADD COLUMN study TEXT; -- NULL until it has been described
ALTER TABLE captures ADD COLUMN summary BLOB; -- sealed under the patient's key
CREATE INDEX captures_by_study ON captures (tenant, study, state);

-- What clinicians have chosen to put on record. A change is another row.
CREATE TABLE declarations (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL, -- chosen by the client
    study    TEXT NOT NULL,
    position INTEGER NOT NULL,
    content  BLOB NOT NULL, -- sealed under the patient's key
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, study, position)
) STRICT;

-- +goose StatementBegin
CREATE TRIGGER declarations_no_update BEFORE UPDATE ON declarations
BEGIN SELECT RAISE(ABORT, 'declarations never change'); END;
-- +goose StatementEnd

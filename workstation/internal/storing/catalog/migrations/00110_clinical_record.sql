-- +goose Up
CREATE TABLE products (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    settings BLOB NOT NULL, -- sealed under a site key
    PRIMARY KEY (tenant, id)
) STRICT;

CREATE TABLE terms (
    tenant  TEXT NOT NULL,
    kind    TEXT NOT NULL,
    code    TEXT NOT NULL, -- in lower case
    system  TEXT NOT NULL,
    words   TEXT NOT NULL, -- what a search looks in
    content BLOB NOT NULL, -- JSON
    PRIMARY KEY (tenant, kind, code, system)
) STRICT;

-- One row for each case, finding, diagnosis and other part of the clinical record. It holds ids and codes alone.
CREATE TABLE entries (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    kind     TEXT NOT NULL,
    patient  TEXT NOT NULL, -- whose key seals its revisions
    product  TEXT NOT NULL,
    case_id  TEXT,          -- a case's own id, and NULL for a photo that was sent for no case
    account  TEXT NOT NULL, -- that made it
    revision INTEGER NOT NULL,
    created  INTEGER NOT NULL,
    updated  INTEGER NOT NULL,
    lookup   BLOB,          -- of a case: the keyed hash of its product and reference
    status   TEXT NOT NULL, -- of a case
    unread   INTEGER NOT NULL, -- of a case: histology has come since it was last completed
    parent   TEXT,          -- of a finding: the one that it follows
    capture  TEXT,          -- of an image, an attachment or a report's file
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients
) STRICT;
CREATE UNIQUE INDEX entries_by_lookup ON entries (tenant, lookup) WHERE lookup IS NOT NULL;
CREATE INDEX entries_by_case ON entries (tenant, case_id);
CREATE INDEX entries_by_patient ON entries (tenant, patient, kind);
CREATE INDEX cases_in_order ON entries (tenant, created, id) WHERE kind = 'case';
CREATE INDEX cases_by_status ON entries (tenant, status, created, id) WHERE kind = 'case';
CREATE INDEX cases_unread ON entries (tenant, created, id) WHERE unread = 1;

-- Every revision of an entry. With a patient's id for entry, they are the identifiers that the patient had before.
CREATE TABLE revisions (
    tenant  TEXT NOT NULL,
    entry   TEXT NOT NULL,
    number  INTEGER NOT NULL,
    patient TEXT NOT NULL,
    content BLOB NOT NULL, -- sealed under the patient's key
    PRIMARY KEY (tenant, entry, number),
    FOREIGN KEY (tenant, patient) REFERENCES patients
) STRICT;
CREATE INDEX revisions_by_patient ON revisions (tenant, patient);
-- +goose StatementBegin
CREATE TRIGGER revisions_no_update BEFORE UPDATE ON revisions
BEGIN SELECT RAISE(ABORT, 'revisions are append-only'); END;
-- +goose StatementEnd

-- Whose findings Ring 2 may have old news of.
CREATE TABLE labels_due (
    tenant  TEXT NOT NULL,
    patient TEXT NOT NULL,
    serial  INTEGER NOT NULL,
    waiting INTEGER NOT NULL, -- for an agreement
    PRIMARY KEY (tenant, patient)
) STRICT;

-- +goose Up
-- Times are Unix microseconds, and 0 is never.
CREATE TABLE consent_types (
    tenant      TEXT NOT NULL,
    code        TEXT NOT NULL,
    name        TEXT NOT NULL,
    legal_basis TEXT NOT NULL,
    retired     INTEGER NOT NULL,
    PRIMARY KEY (tenant, code)
) STRICT;

CREATE TABLE consent_texts (
    tenant    TEXT NOT NULL,
    type      TEXT NOT NULL,
    version   INTEGER NOT NULL,
    locale    TEXT NOT NULL,
    body      TEXT NOT NULL,
    published INTEGER NOT NULL,
    PRIMARY KEY (tenant, type, version)
) STRICT;

CREATE TABLE delegations (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    patient TEXT NOT NULL,
    role    TEXT NOT NULL,
    name    BLOB NOT NULL, -- sealed under the patient's key
    until   INTEGER NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients
) STRICT;
CREATE INDEX delegations_by_patient ON delegations (tenant, patient);

CREATE TABLE consents (
    tenant     TEXT NOT NULL,
    id         TEXT NOT NULL,
    patient    TEXT NOT NULL,
    type       TEXT NOT NULL,
    status     TEXT NOT NULL CHECK (status IN ('granted', 'denied', 'withdrawn')),
    version    INTEGER NOT NULL, -- of the text, or 0
    given      INTEGER NOT NULL,
    expires    INTEGER NOT NULL,
    delegation TEXT,
    actor      TEXT NOT NULL,
    recorded   INTEGER NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients,
    FOREIGN KEY (tenant, delegation) REFERENCES delegations
) STRICT;
CREATE INDEX consents_by_patient ON consents (tenant, patient, type);

-- +goose StatementBegin
CREATE TRIGGER consent_texts_no_update BEFORE UPDATE ON consent_texts
BEGIN SELECT RAISE(ABORT, 'consent texts never change'); END;

CREATE TRIGGER consent_texts_no_delete BEFORE DELETE ON consent_texts
BEGIN SELECT RAISE(ABORT, 'consent texts never change'); END;

CREATE TRIGGER consent_texts_no_replace BEFORE INSERT ON consent_texts
WHEN EXISTS (SELECT 1 FROM consent_texts WHERE tenant = NEW.tenant AND type = NEW.type AND version = NEW.version)
BEGIN SELECT RAISE(ABORT, 'consent texts never change'); END;

CREATE TRIGGER consents_no_update BEFORE UPDATE ON consents
BEGIN SELECT RAISE(ABORT, 'consents are append-only'); END;

CREATE TRIGGER consents_no_delete BEFORE DELETE ON consents
BEGIN SELECT RAISE(ABORT, 'consents are append-only'); END;

CREATE TRIGGER consents_no_replace BEFORE INSERT ON consents
WHEN EXISTS (SELECT 1 FROM consents WHERE tenant = NEW.tenant AND id = NEW.id)
BEGIN SELECT RAISE(ABORT, 'consents are append-only'); END;
-- +goose StatementEnd

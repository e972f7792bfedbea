-- +goose Up
-- Times are Unix microseconds, and 0 is never.
CREATE TABLE accounts (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    settings BLOB NOT NULL, -- JSON, sealed under a site key: names, role, password hash, TOTP secret
    PRIMARY KEY (tenant, id)
) STRICT;

-- Whose patients a clinician's are. Breaking the glass adds a row that ends by itself.
CREATE TABLE care (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    account TEXT NOT NULL,
    patient TEXT NOT NULL,
    reason  BLOB NOT NULL, -- sealed under the patient's key; empty for an assignment
    since   INTEGER NOT NULL,
    until   INTEGER NOT NULL,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients
) STRICT;
CREATE INDEX care_by_patient ON care (tenant, patient);
CREATE INDEX care_by_account ON care (tenant, account);

CREATE TABLE access_codes (
    tenant     TEXT NOT NULL,
    secret     BLOB NOT NULL, -- keyed hash
    patient    TEXT NOT NULL,
    delegation TEXT,
    expires    INTEGER NOT NULL,
    PRIMARY KEY (tenant, secret)
) STRICT;

CREATE TABLE shares (
    tenant    TEXT NOT NULL,
    id        TEXT NOT NULL,
    secret    BLOB NOT NULL, -- keyed hash
    study     TEXT NOT NULL,
    sharer    TEXT NOT NULL,
    recipient TEXT, -- named by the sharer, or else whoever opened the link first
    expires   INTEGER NOT NULL,
    revoked   INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, secret)
) STRICT;
CREATE INDEX shares_by_study ON shares (tenant, study);

-- The answers to requests that had an Idempotency-Key.
CREATE TABLE replies (
    tenant  TEXT NOT NULL,
    lookup  BLOB NOT NULL, -- keyed hash of the account and the key
    reply   BLOB NOT NULL, -- sealed under a site key
    expires INTEGER NOT NULL,
    PRIMARY KEY (tenant, lookup)
) STRICT;
CREATE INDEX replies_by_expiry ON replies (tenant, expires);

-- +goose Up
-- What people have set on the pages: timeouts, retention, the privacy notice, and each registered browser.
CREATE TABLE choices (
    tenant TEXT NOT NULL,
    name   TEXT NOT NULL,
    value  BLOB NOT NULL, -- sealed JSON
    PRIMARY KEY (tenant, name)
) STRICT;

CREATE TABLE notice_acceptances (
    tenant  TEXT NOT NULL,
    person  TEXT NOT NULL, -- an account, a patient or a delegation
    version INTEGER NOT NULL,
    PRIMARY KEY (tenant, person, version)
) STRICT;

-- A cloud worker's settings have its id as their scope, and before their names.
ALTER TABLE audited_settings ADD COLUMN scope TEXT NOT NULL DEFAULT '';

-- +goose Up
ALTER TABLE captures ADD COLUMN kind TEXT NOT NULL DEFAULT '';
ALTER TABLE captures ADD COLUMN origin TEXT; -- the capture session or the zone
ALTER TABLE captures ADD COLUMN taken INTEGER NOT NULL DEFAULT 0; -- Unix seconds, as in the edge's audit event
ALTER TABLE captures ADD COLUMN expires INTEGER NOT NULL DEFAULT 0; -- Unix seconds, or 0 for never
ALTER TABLE captures ADD COLUMN unassigned INTEGER NOT NULL DEFAULT 0;
ALTER TABLE captures ADD COLUMN sop_class BLOB; -- keyed hash of the two UIDs
ALTER TABLE captures ADD COLUMN sop_instance BLOB; -- keyed hash of the instance UID
ALTER TABLE captures ADD COLUMN uid_conflict INTEGER NOT NULL DEFAULT 0;
CREATE INDEX captures_by_instance ON captures (tenant, sop_instance) WHERE sop_instance IS NOT NULL;
CREATE INDEX captures_by_expiry ON captures (tenant, expires) WHERE expires > 0;

CREATE TABLE devices (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    revoked INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id)
) STRICT;

CREATE TABLE enrolments (
    tenant  TEXT NOT NULL,
    secret  BLOB NOT NULL, -- SHA-256 of the token's secret
    device  TEXT NOT NULL,
    expires INTEGER NOT NULL,
    PRIMARY KEY (tenant, secret)
) STRICT;

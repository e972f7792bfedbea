-- +goose Up
-- Times are Unix microseconds, and 0 is never.
CREATE TABLE agreements (
    tenant      TEXT NOT NULL,
    id          TEXT NOT NULL,
    destination TEXT NOT NULL,
    location    TEXT NOT NULL, -- where the destination's settings pointed when it was registered
    recipient   TEXT NOT NULL,
    address     TEXT NOT NULL,
    region      TEXT NOT NULL,
    reference   TEXT NOT NULL,
    scopes      BLOB NOT NULL, -- JSON
    starts      INTEGER NOT NULL,
    ends        INTEGER NOT NULL,
    ended       INTEGER NOT NULL DEFAULT 0, -- before its term
    PRIMARY KEY (tenant, id)
) STRICT;

-- Ring 1 objects that are at a destination, or wait to go there.
CREATE TABLE copies (
    tenant      TEXT NOT NULL,
    object      TEXT NOT NULL,
    destination TEXT NOT NULL,
    capture     TEXT NOT NULL,
    state       TEXT NOT NULL CHECK (state IN ('pending', 'waiting', 'stored')),
    reason      TEXT NOT NULL DEFAULT '',
    actor_kind  TEXT NOT NULL,
    actor       TEXT NOT NULL,
    PRIMARY KEY (tenant, object, destination),
    FOREIGN KEY (tenant, capture) REFERENCES captures ON DELETE CASCADE
) STRICT;
CREATE INDEX copies_by_capture ON copies (tenant, capture);
CREATE INDEX copies_by_state ON copies (tenant, state);

CREATE TABLE holds (
    tenant    TEXT NOT NULL,
    id        TEXT NOT NULL,
    target    TEXT NOT NULL, -- a patient, a capture or the tenant
    owner     TEXT, -- the patient whose key seals the reference, or else a site key does
    reference BLOB NOT NULL,
    placed    INTEGER NOT NULL,
    released  INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id)
) STRICT;
CREATE INDEX holds_in_force ON holds (tenant, target) WHERE released = 0;

-- The entries of the erasure ledger that this catalog has had applied. A restored one lacks the later ones.
CREATE TABLE erasures_applied (
    tenant TEXT NOT NULL,
    id     TEXT NOT NULL,
    PRIMARY KEY (tenant, id)
) STRICT;

ALTER TABLE captures ADD COLUMN received INTEGER NOT NULL DEFAULT 0;
ALTER TABLE captures ADD COLUMN local_since INTEGER NOT NULL DEFAULT 0; -- 0 while it is in the archive alone
ALTER TABLE captures ADD COLUMN record_expired INTEGER NOT NULL DEFAULT 0;
-- A device's clock may have been wrong, and no wrong clock may shorten retention.
UPDATE captures SET received = unixepoch() * 1000000, local_since = unixepoch() * 1000000;

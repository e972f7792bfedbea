-- +goose Up
-- The last entry of the journal that this catalog has.
CREATE TABLE journal_head (
    tenant   TEXT NOT NULL,
    position INTEGER NOT NULL,
    entry    TEXT NOT NULL,
    PRIMARY KEY (tenant)
) STRICT;

-- What people have decided, as Ring 2 keeps a copy of it.
CREATE TABLE decisions (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    position INTEGER NOT NULL,
    content  BLOB NOT NULL, -- sealed under a site key
    place    INTEGER NOT NULL, -- which object of the copy has it, from 1, or 0 while none does
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, position)
) STRICT;
CREATE INDEX decisions_by_place ON decisions (tenant, place, position);

-- Times that a wrong clock must not be able to take back, in Unix microseconds.
CREATE TABLE high_water (
    tenant TEXT NOT NULL,
    name   TEXT NOT NULL,
    mark   INTEGER NOT NULL,
    PRIMARY KEY (tenant, name)
) STRICT;

ALTER TABLE consents ADD COLUMN effective INTEGER NOT NULL DEFAULT 0; -- its place among the answers, if that is not given
ALTER TABLE care ADD COLUMN ended INTEGER NOT NULL DEFAULT 0; -- by a person, whatever the clock says
ALTER TABLE delegations ADD COLUMN ended INTEGER NOT NULL DEFAULT 0;

-- A capture that was taken from a patient, and what it has left behind.
CREATE TABLE corrections (
    tenant       TEXT NOT NULL,
    object       TEXT NOT NULL, -- the one that it had
    capture      TEXT NOT NULL,
    reason       TEXT NOT NULL,
    patient      TEXT NOT NULL,
    moved_to     TEXT, -- NULL if it was destroyed
    actor_kind   TEXT NOT NULL,
    actor        TEXT NOT NULL,
    study        TEXT,
    series       TEXT NOT NULL,
    record       TEXT NOT NULL,
    documents    BLOB NOT NULL, -- JSON: those that it had to itself in Ring 2
    destinations BLOB NOT NULL, -- JSON
    done         INTEGER NOT NULL,
    PRIMARY KEY (tenant, object)
) STRICT;
CREATE INDEX corrections_by_patient ON corrections (tenant, patient);
CREATE INDEX corrections_by_capture ON corrections (tenant, capture);
CREATE INDEX corrections_by_receiver ON corrections (tenant, moved_to) WHERE moved_to IS NOT NULL;
CREATE INDEX corrections_undone ON corrections (tenant, series) WHERE done = 0;

-- Keyed hashes of the studies of erased patients, and of the content of withdrawn captures.
CREATE TABLE tombstones (
    tenant TEXT NOT NULL,
    hash   TEXT NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (tenant, hash)
) STRICT, WITHOUT ROWID;

ALTER TABLE studies ADD COLUMN contested INTEGER NOT NULL DEFAULT 0; -- another patient has, or had, a study with this UID
UPDATE studies SET contested = 1 WHERE EXISTS (
    SELECT 1 FROM studies other WHERE other.tenant = studies.tenant AND other.lookup = studies.lookup AND other.id != studies.id);
CREATE INDEX studies_contested ON studies (tenant, patient) WHERE contested = 1;
INSERT INTO notices_due (tenant, patient, due, serial) SELECT DISTINCT tenant, patient, 1, 1 FROM studies WHERE contested = 1
    ON CONFLICT (tenant, patient) DO UPDATE SET due = 1;

ALTER TABLE captures ADD COLUMN unclaimed_since INTEGER NOT NULL DEFAULT 0; -- when retention first saw that it is no one's

-- +goose Up
-- On the stored JSON itself, so that they cover the events that are there already.
CREATE INDEX audit_by_target ON audit_events (CAST(event AS TEXT) ->> '$.target.id', position)
    WHERE CAST(event AS TEXT) ->> '$.target.id' IS NOT NULL;
CREATE INDEX audit_by_to ON audit_events (CAST(event AS TEXT) ->> '$.to.id', position)
    WHERE CAST(event AS TEXT) ->> '$.to.id' IS NOT NULL;
CREATE INDEX audit_by_patient ON audit_events (CAST(event AS TEXT) ->> '$.patient', position)
    WHERE CAST(event AS TEXT) ->> '$.patient' IS NOT NULL;
CREATE INDEX audit_by_represented_patient ON audit_events (CAST(event AS TEXT) ->> '$.represented_patient', position)
    WHERE CAST(event AS TEXT) ->> '$.represented_patient' IS NOT NULL;

-- The events between two checkpoints are one segment of the archive.
CREATE TABLE audit_checkpoints (
    tenant TEXT NOT NULL,
    size   INTEGER NOT NULL,
    tree   BLOB NOT NULL, -- JSON: what is needed to go on from here
    note   TEXT NOT NULL,
    PRIMARY KEY (tenant, size)
) STRICT;

-- +goose StatementBegin
CREATE TRIGGER audit_checkpoints_no_update BEFORE UPDATE ON audit_checkpoints
BEGIN SELECT RAISE(ABORT, 'checkpoints are append-only'); END;

CREATE TRIGGER audit_checkpoints_no_delete BEFORE DELETE ON audit_checkpoints
BEGIN SELECT RAISE(ABORT, 'checkpoints are append-only'); END;

CREATE TRIGGER audit_checkpoints_no_replace BEFORE INSERT ON audit_checkpoints
WHEN EXISTS (SELECT 1 FROM audit_checkpoints WHERE tenant = NEW.tenant AND size >= NEW.size)
BEGIN SELECT RAISE(ABORT, 'checkpoints are append-only'); END;
-- +goose StatementEnd

-- The head of the queue to each archive that the settings have named.
CREATE TABLE audit_shipped (
    tenant  TEXT NOT NULL,
    archive TEXT NOT NULL,
    size    INTEGER NOT NULL,
    PRIMARY KEY (tenant, archive)
) STRICT;

-- The last segments of archived histories that this log does not continue.
CREATE TABLE audit_histories (
    tenant  TEXT NOT NULL,
    segment TEXT NOT NULL,
    PRIMARY KEY (tenant, segment)
) STRICT;

CREATE TABLE audited_settings (
    tenant TEXT NOT NULL,
    name   TEXT NOT NULL,
    digest BLOB NOT NULL, -- keyed hash of the value at the last start
    PRIMARY KEY (tenant, name)
) STRICT;

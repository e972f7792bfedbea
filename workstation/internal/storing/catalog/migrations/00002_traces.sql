-- +goose Up
-- What the traces of one series have in common, stored once.
CREATE TABLE trace_parts (
    tenant TEXT NOT NULL,
    hash   BLOB NOT NULL,
    shared BLOB NOT NULL,
    PRIMARY KEY (tenant, hash)
) STRICT;

CREATE TABLE traces (
    tenant  TEXT NOT NULL,
    capture TEXT NOT NULL,
    event   TEXT NOT NULL, -- the gate's decision, in the same commit
    part    BLOB NOT NULL,
    own     BLOB NOT NULL,
    PRIMARY KEY (tenant, capture, event),
    FOREIGN KEY (tenant, event) REFERENCES audit_events (tenant, id),
    FOREIGN KEY (tenant, part) REFERENCES trace_parts
) STRICT;

-- +goose StatementBegin
CREATE TRIGGER traces_no_update BEFORE UPDATE ON traces
BEGIN SELECT RAISE(ABORT, 'traces are append-only'); END;

CREATE TRIGGER traces_no_delete BEFORE DELETE ON traces
BEGIN SELECT RAISE(ABORT, 'traces are append-only'); END;

CREATE TRIGGER trace_parts_no_update BEFORE UPDATE ON trace_parts
BEGIN SELECT RAISE(ABORT, 'traces are append-only'); END;
-- +goose StatementEnd

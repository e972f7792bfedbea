-- +goose Up
-- Finds the events that cover a batch by each capture that they name.
CREATE TABLE audit_captures (
    tenant   TEXT NOT NULL,
    capture  TEXT NOT NULL,
    position INTEGER NOT NULL,
    PRIMARY KEY (tenant, capture, position)
) STRICT, WITHOUT ROWID;

-- +goose StatementBegin
CREATE TRIGGER audit_captures_no_update BEFORE UPDATE ON audit_captures
BEGIN SELECT RAISE(ABORT, 'audit events are append-only'); END;

CREATE TRIGGER audit_captures_no_delete BEFORE DELETE ON audit_captures
BEGIN SELECT RAISE(ABORT, 'audit events are append-only'); END;
-- +goose StatementEnd

ALTER TABLE series ADD COLUMN edition INTEGER NOT NULL DEFAULT 0; -- of its Ring 2 documents, once one has replaced another
ALTER TABLE series ADD COLUMN documents INTEGER NOT NULL DEFAULT 0; -- the most that a replaced edition has had
ALTER TABLE series ADD COLUMN face TEXT NOT NULL DEFAULT ''; -- why it may show a face, once any capture has said so
ALTER TABLE captures ADD COLUMN in_series INTEGER NOT NULL DEFAULT 0; -- it has no Ring 2 documents but its series'

-- A series is judged again, so a reviewer's no has to be kept.
ALTER TABLE images ADD COLUMN rejected INTEGER NOT NULL DEFAULT 0;
UPDATE images SET rejected = 1 WHERE held = '' AND capture IN (
    SELECT CAST(event AS TEXT) ->> '$.target.id' FROM audit_events
    WHERE instr(event, CAST('"subtype":"review_reject"' AS BLOB)) > 0 AND CAST(event AS TEXT) ->> '$.outcome' = 'allowed');

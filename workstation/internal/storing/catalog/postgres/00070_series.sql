-- +goose Up
CREATE TABLE audit_captures (
    tenant   text COLLATE "C" NOT NULL,
    capture  text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    PRIMARY KEY (tenant, capture, position)
);
CALL keep_to_tenant('audit_captures');
CREATE TRIGGER audit_captures_no_update BEFORE UPDATE ON audit_captures EXECUTE FUNCTION refuse();
CREATE TRIGGER audit_captures_no_delete BEFORE DELETE ON audit_captures EXECUTE FUNCTION refuse();

ALTER TABLE series ADD COLUMN edition bigint NOT NULL DEFAULT 0;
ALTER TABLE series ADD COLUMN documents bigint NOT NULL DEFAULT 0;
ALTER TABLE series ADD COLUMN face text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE captures ADD COLUMN in_series bigint NOT NULL DEFAULT 0;

ALTER TABLE images ADD COLUMN rejected bigint NOT NULL DEFAULT 0;
-- Tenants may share the schema, and it is migrated once for all of them.
ALTER TABLE images NO FORCE ROW LEVEL SECURITY;
ALTER TABLE audit_events NO FORCE ROW LEVEL SECURITY;
UPDATE images SET rejected = 1 WHERE held = '' AND capture IN (
    SELECT "event.target.id" FROM audit_events
    WHERE position('"subtype":"review_reject"'::bytea IN event) > 0 AND position('"outcome":"allowed"'::bytea IN event) > 0);
ALTER TABLE images FORCE ROW LEVEL SECURITY;
ALTER TABLE audit_events FORCE ROW LEVEL SECURITY;

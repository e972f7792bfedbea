-- +goose Up
-- The release file as JSON. A summary has none.
ALTER TABLE releases ADD COLUMN plan TEXT NOT NULL DEFAULT '';
-- Where a pending release stands.
ALTER TABLE releases ADD COLUMN stage TEXT NOT NULL DEFAULT 'building' CHECK (stage IN ('building', 'awaiting_approval', 'publishing'));
-- The hash of the draft's datapackage.json, and the account that approved it.
ALTER TABLE releases ADD COLUMN digest TEXT NOT NULL DEFAULT '';
ALTER TABLE releases ADD COLUMN approver TEXT;

-- +goose Up
-- For the desk's list of today's patients. Unix microseconds; 0 for a patient from before this column.
ALTER TABLE patients ADD COLUMN registered INTEGER NOT NULL DEFAULT 0;
CREATE INDEX patients_by_registration ON patients (tenant, registered);

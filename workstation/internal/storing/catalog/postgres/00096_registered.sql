-- +goose Up
ALTER TABLE patients ADD COLUMN registered bigint NOT NULL DEFAULT 0;
CREATE INDEX patients_by_registration ON patients (tenant, registered);

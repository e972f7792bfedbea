-- +goose Up
-- The keyed hashes that a patient is found by.
CREATE TABLE patient_lookups (
    tenant  TEXT NOT NULL,
    hash    BLOB NOT NULL,
    patient TEXT NOT NULL,
    PRIMARY KEY (tenant, hash, patient)
) STRICT, WITHOUT ROWID;
CREATE INDEX patient_lookups_by_patient ON patient_lookups (tenant, patient);
INSERT INTO patient_lookups SELECT tenant, lookup, id FROM patients;
DROP INDEX patients_by_lookup;
ALTER TABLE patients DROP COLUMN lookup;

ALTER TABLE patients ADD COLUMN indexed INTEGER NOT NULL DEFAULT 0; -- has hashes of its name and birth date too
ALTER TABLE patients ADD COLUMN doubt TEXT NOT NULL DEFAULT ''; -- why a person should look at it
ALTER TABLE patients ADD COLUMN erased INTEGER NOT NULL DEFAULT 0;
ALTER TABLE patients ADD COLUMN merged_into TEXT; -- directly; that one may have been merged in turn
ALTER TABLE patients ADD COLUMN merged_at INTEGER NOT NULL DEFAULT 0; -- Unix microseconds
ALTER TABLE patients ADD COLUMN survivor TEXT; -- the end of the chain of merged_into
CREATE INDEX patients_by_survivor ON patients (tenant, survivor) WHERE survivor IS NOT NULL;
CREATE INDEX patients_in_doubt ON patients (tenant, id) WHERE doubt != '';
CREATE INDEX patients_to_index ON patients (tenant, id) WHERE indexed = 0;
CREATE INDEX captures_by_series ON captures (tenant, series);

-- Patients of whom Ring 2 must be told.
CREATE TABLE notices_due (
    tenant  TEXT NOT NULL,
    patient TEXT NOT NULL,
    due     INTEGER NOT NULL, -- Unix microseconds, or 0 until the first capture
    serial  INTEGER NOT NULL, -- goes up at each change, so that none is lost to one being sent
    PRIMARY KEY (tenant, patient)
) STRICT;
CREATE INDEX notices_by_due ON notices_due (tenant, due) WHERE due > 0;

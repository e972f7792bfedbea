-- +goose Up
-- Whose identifiers, merges or studies have changed, in order, so that the search's index in memory can follow.
CREATE TABLE patient_changes (
    tenant  TEXT NOT NULL,
    patient TEXT NOT NULL,
    serial  INTEGER NOT NULL, -- of the patient's latest change
    PRIMARY KEY (tenant, patient)
) STRICT;
CREATE INDEX patient_changes_in_order ON patient_changes (tenant, serial);

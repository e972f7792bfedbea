-- +goose Up
CREATE TABLE patient_keys (
    tenant  TEXT NOT NULL,
    patient TEXT NOT NULL,
    wrapped BLOB NOT NULL, -- by the tenant's Ring 1 root
    PRIMARY KEY (tenant, patient)
) STRICT;

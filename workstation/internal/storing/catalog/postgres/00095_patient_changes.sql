-- +goose Up
CREATE TABLE patient_changes (
    tenant  text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    serial  bigint NOT NULL,
    PRIMARY KEY (tenant, patient)
);
CALL keep_to_tenant('patient_changes');
CREATE INDEX patient_changes_in_order ON patient_changes (tenant, serial);

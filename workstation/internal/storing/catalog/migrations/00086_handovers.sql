-- +goose Up
-- A copy of a study that was made under an FOI or repair profile. Its traces are under the same event.
CREATE TABLE handovers (
    tenant    TEXT NOT NULL,
    event     TEXT NOT NULL,
    patient   TEXT NOT NULL,
    recipient BLOB NOT NULL, -- sealed under the patient's key, and empty after an erasure
    PRIMARY KEY (tenant, event)
) STRICT;

-- +goose Up
-- Boxes that reviewers have saved for a model of scanner. The gate masks those of every row of a device.
CREATE TABLE device_profiles (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    device  TEXT NOT NULL, -- derived from its maker, model and image size
    profile BLOB NOT NULL, -- sealed
    PRIMARY KEY (tenant, id)
) STRICT;
CREATE INDEX device_profiles_by_device ON device_profiles (tenant, device);

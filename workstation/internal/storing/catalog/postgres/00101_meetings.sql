-- +goose Up
ALTER TABLE captures ADD COLUMN meeting bytea NOT NULL DEFAULT 'null';

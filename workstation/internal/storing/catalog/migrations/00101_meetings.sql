-- +goose Up
ALTER TABLE captures ADD COLUMN meeting BLOB NOT NULL DEFAULT x'6E756C6C'; -- JSON: who was present at a recording, or null

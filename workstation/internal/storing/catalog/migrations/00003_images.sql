-- +goose Up
-- Images that stay in Ring 1 though their record has left, and what reviewers have said.
CREATE TABLE images (
    tenant   TEXT NOT NULL,
    capture  TEXT NOT NULL,
    held     TEXT NOT NULL DEFAULT '', -- a reason code
    reviewed INTEGER NOT NULL DEFAULT 0,
    cleared  INTEGER NOT NULL DEFAULT 0,
    masks    BLOB NOT NULL DEFAULT x'5B5D', -- JSON
    PRIMARY KEY (tenant, capture),
    FOREIGN KEY (tenant, capture) REFERENCES captures
) STRICT;

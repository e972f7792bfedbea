-- +goose Up
-- Times are Unix microseconds.
CREATE TABLE uploads (
    tenant  TEXT NOT NULL,
    id      TEXT NOT NULL,
    account TEXT NOT NULL,
    kind    TEXT NOT NULL,
    patient TEXT,
    capture TEXT, -- once its content is in Ring 1
    updated INTEGER NOT NULL,
    PRIMARY KEY (tenant, id)
) STRICT;
CREATE INDEX uploads_by_age ON uploads (tenant, updated);

CREATE TABLE webhooks (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    settings BLOB NOT NULL, -- the address, the types and the secrets, sealed under a site key
    position INTEGER NOT NULL, -- of the first audit event that it has not been offered
    PRIMARY KEY (tenant, id)
) STRICT;

-- What a webhook has yet to take. One that has been delivered is deleted.
CREATE TABLE deliveries (
    tenant   TEXT NOT NULL,
    id       TEXT NOT NULL,
    webhook  TEXT NOT NULL,
    event    BLOB NOT NULL, -- JSON, of references alone
    attempts INTEGER NOT NULL DEFAULT 0,
    due      INTEGER NOT NULL, -- 0 once it is a dead letter
    failure  TEXT NOT NULL DEFAULT '',
    status   INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, webhook) REFERENCES webhooks ON DELETE CASCADE
) STRICT;
CREATE INDEX deliveries_by_due ON deliveries (tenant, webhook, due);

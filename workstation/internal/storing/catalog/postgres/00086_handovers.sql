-- +goose Up
CREATE TABLE handovers (
    tenant    text COLLATE "C" NOT NULL,
    event     text COLLATE "C" NOT NULL,
    patient   text COLLATE "C" NOT NULL,
    recipient bytea NOT NULL,
    PRIMARY KEY (tenant, event)
);
CALL keep_to_tenant('handovers');

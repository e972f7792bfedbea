-- +goose Up
CREATE TABLE choices (
    tenant text COLLATE "C" NOT NULL,
    name   text COLLATE "C" NOT NULL,
    value  bytea NOT NULL,
    PRIMARY KEY (tenant, name)
);
CALL keep_to_tenant('choices');

CREATE TABLE notice_acceptances (
    tenant  text COLLATE "C" NOT NULL,
    person  text COLLATE "C" NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (tenant, person, version)
);
CALL keep_to_tenant('notice_acceptances');

ALTER TABLE audited_settings ADD COLUMN scope text COLLATE "C" NOT NULL DEFAULT '';

-- +goose Up
CREATE TABLE journal_head (
    tenant   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    entry    text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant)
);
CALL keep_to_tenant('journal_head');

CREATE TABLE decisions (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    content  bytea NOT NULL,
    place    bigint NOT NULL,
    PRIMARY KEY (tenant, id),
    UNIQUE (tenant, position)
);
CALL keep_to_tenant('decisions');
CREATE INDEX decisions_by_place ON decisions (tenant, place, position);

CREATE TABLE high_water (
    tenant text COLLATE "C" NOT NULL,
    name   text COLLATE "C" NOT NULL,
    mark   bigint NOT NULL,
    PRIMARY KEY (tenant, name)
);
CALL keep_to_tenant('high_water');

ALTER TABLE consents ADD COLUMN effective bigint NOT NULL DEFAULT 0;
ALTER TABLE care ADD COLUMN ended bigint NOT NULL DEFAULT 0;
ALTER TABLE delegations ADD COLUMN ended bigint NOT NULL DEFAULT 0;

CREATE TABLE corrections (
    tenant       text COLLATE "C" NOT NULL,
    object       text COLLATE "C" NOT NULL,
    capture      text COLLATE "C" NOT NULL,
    reason       text COLLATE "C" NOT NULL,
    patient      text COLLATE "C" NOT NULL,
    moved_to     text COLLATE "C",
    actor_kind   text COLLATE "C" NOT NULL,
    actor        text COLLATE "C" NOT NULL,
    study        text COLLATE "C",
    series       text COLLATE "C" NOT NULL,
    record       text COLLATE "C" NOT NULL,
    documents    bytea NOT NULL,
    destinations bytea NOT NULL,
    done         bigint NOT NULL,
    PRIMARY KEY (tenant, object)
);
CALL keep_to_tenant('corrections');
CREATE INDEX corrections_by_patient ON corrections (tenant, patient);
CREATE INDEX corrections_by_capture ON corrections (tenant, capture);
CREATE INDEX corrections_by_receiver ON corrections (tenant, moved_to) WHERE moved_to IS NOT NULL;
CREATE INDEX corrections_undone ON corrections (tenant, series) WHERE done = 0;

CREATE TABLE tombstones (
    tenant text COLLATE "C" NOT NULL,
    hash   text COLLATE "C" NOT NULL,
    reason text COLLATE "C" NOT NULL,
    PRIMARY KEY (tenant, hash)
);
CALL keep_to_tenant('tombstones');

ALTER TABLE studies ADD COLUMN contested bigint NOT NULL DEFAULT 0;
-- Tenants may share the schema, and it is migrated once for all of them.
ALTER TABLE studies NO FORCE ROW LEVEL SECURITY;
ALTER TABLE notices_due NO FORCE ROW LEVEL SECURITY;
UPDATE studies SET contested = 1 WHERE EXISTS (
    SELECT 1 FROM studies other WHERE other.tenant = studies.tenant AND other.lookup = studies.lookup AND other.id != studies.id);
CREATE INDEX studies_contested ON studies (tenant, patient) WHERE contested = 1;
INSERT INTO notices_due (tenant, patient, due, serial) SELECT DISTINCT tenant, patient, 1, 1 FROM studies WHERE contested = 1
    ON CONFLICT (tenant, patient) DO UPDATE SET due = 1;
ALTER TABLE studies FORCE ROW LEVEL SECURITY;
ALTER TABLE notices_due FORCE ROW LEVEL SECURITY;

ALTER TABLE captures ADD COLUMN unclaimed_since bigint NOT NULL DEFAULT 0;

-- +goose Up
CREATE TABLE products (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    settings bytea NOT NULL,
    PRIMARY KEY (tenant, id)
);
CALL keep_to_tenant('products');

CREATE TABLE terms (
    tenant  text COLLATE "C" NOT NULL,
    kind    text COLLATE "C" NOT NULL,
    code    text COLLATE "C" NOT NULL,
    system  text COLLATE "C" NOT NULL,
    words   text COLLATE "C" NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (tenant, kind, code, system)
);
CALL keep_to_tenant('terms');

CREATE TABLE entries (
    tenant   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    patient  text COLLATE "C" NOT NULL,
    product  text COLLATE "C" NOT NULL,
    case_id  text COLLATE "C",
    account  text COLLATE "C" NOT NULL,
    revision bigint NOT NULL,
    created  bigint NOT NULL,
    updated  bigint NOT NULL,
    lookup   bytea,
    status   text COLLATE "C" NOT NULL,
    unread   bigint NOT NULL,
    parent   text COLLATE "C",
    capture  text COLLATE "C",
    PRIMARY KEY (tenant, id),
    FOREIGN KEY (tenant, patient) REFERENCES patients
);
CALL keep_to_tenant('entries');
CREATE UNIQUE INDEX entries_by_lookup ON entries (tenant, lookup) WHERE lookup IS NOT NULL;
CREATE INDEX entries_by_case ON entries (tenant, case_id);
CREATE INDEX entries_by_patient ON entries (tenant, patient, kind);
CREATE INDEX cases_in_order ON entries (tenant, created, id) WHERE kind = 'case';
CREATE INDEX cases_by_status ON entries (tenant, status, created, id) WHERE kind = 'case';
CREATE INDEX cases_unread ON entries (tenant, created, id) WHERE unread = 1;

CREATE TABLE revisions (
    tenant  text COLLATE "C" NOT NULL,
    entry   text COLLATE "C" NOT NULL,
    number  bigint NOT NULL,
    patient text COLLATE "C" NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (tenant, entry, number),
    FOREIGN KEY (tenant, patient) REFERENCES patients
);
CALL keep_to_tenant('revisions');
CREATE INDEX revisions_by_patient ON revisions (tenant, patient);
CREATE TRIGGER revisions_no_update BEFORE UPDATE ON revisions EXECUTE FUNCTION refuse();

CREATE TABLE labels_due (
    tenant  text COLLATE "C" NOT NULL,
    patient text COLLATE "C" NOT NULL,
    serial  bigint NOT NULL,
    waiting bigint NOT NULL,
    PRIMARY KEY (tenant, patient)
);
CALL keep_to_tenant('labels_due');

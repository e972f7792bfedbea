-- +goose Up
ALTER TABLE captures ADD COLUMN optics bytea NOT NULL DEFAULT '{}';
ALTER TABLE captures ADD COLUMN methods text COLLATE "C" NOT NULL DEFAULT '';
ALTER TABLE captures ADD COLUMN measures bytea;
CREATE INDEX captures_measured ON captures (tenant, series) WHERE measures IS NOT NULL;
ALTER TABLE uploads ADD COLUMN optics bytea NOT NULL DEFAULT '{}';

-- Tenants may share the schema, and it is migrated once for all of them.
ALTER TABLE consents NO FORCE ROW LEVEL SECURITY;
ALTER TABLE patients NO FORCE ROW LEVEL SECURITY;
ALTER TABLE notices_due NO FORCE ROW LEVEL SECURITY;
INSERT INTO notices_due (tenant, patient, due, serial)
    SELECT DISTINCT k.tenant, k.patient, 1, 1 FROM consents k JOIN patients p ON p.tenant = k.tenant AND p.id = k.patient
    WHERE k.type = 'ai_training' AND k.status = 'granted' AND p.erased = 0
    ON CONFLICT (tenant, patient) DO UPDATE SET due = 1;
ALTER TABLE consents FORCE ROW LEVEL SECURITY;
ALTER TABLE patients FORCE ROW LEVEL SECURITY;
ALTER TABLE notices_due FORCE ROW LEVEL SECURITY;

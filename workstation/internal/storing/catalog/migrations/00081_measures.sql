-- +goose Up
ALTER TABLE captures ADD COLUMN optics BLOB NOT NULL DEFAULT x'7B7D'; -- JSON: what its sender declared of a photo
ALTER TABLE captures ADD COLUMN methods TEXT NOT NULL DEFAULT ''; -- a hash of those that it was measured by, or 'again' or 'failed'
ALTER TABLE captures ADD COLUMN measures BLOB; -- sealed under the patient's key
CREATE INDEX captures_measured ON captures (tenant, series) WHERE measures IS NOT NULL;
ALTER TABLE uploads ADD COLUMN optics BLOB NOT NULL DEFAULT x'7B7D';

-- Ring 2 has not heard who allows training.
INSERT INTO notices_due (tenant, patient, due, serial)
    SELECT DISTINCT k.tenant, k.patient, 1, 1 FROM consents k JOIN patients p ON p.tenant = k.tenant AND p.id = k.patient
    WHERE k.type = 'ai_training' AND k.status = 'granted' AND p.erased = 0
    ON CONFLICT (tenant, patient) DO UPDATE SET due = 1;

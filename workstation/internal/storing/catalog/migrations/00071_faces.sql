-- +goose Up
-- What a reviewer has decided about the face of a whole series, which holds for its late slices too.
ALTER TABLE series ADD COLUMN deface INTEGER NOT NULL DEFAULT 0;
ALTER TABLE series ADD COLUMN rejected INTEGER NOT NULL DEFAULT 0;
-- It may leave with its face. That says nothing of any text in it.
ALTER TABLE images ADD COLUMN face_approved INTEGER NOT NULL DEFAULT 0;
UPDATE images SET face_approved = cleared;

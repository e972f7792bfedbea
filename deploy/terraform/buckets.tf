locals {
  backups = var.backups ? ["backup-data", "backup-keys"] : []
  stores  = toset(concat(["ring1", "ring2", "ring3", "audit"], local.backups))
  # A stranger cannot read an object under a KMS key.
  keyed = var.public_releases ? setsubtract(local.stores, ["ring3"]) : local.stores
}

resource "aws_kms_key" "store" {
  for_each                = local.keyed
  description             = "Ringfence ${each.key}-${var.tenant}"
  enable_key_rotation     = true
  deletion_window_in_days = 30
  lifecycle {
    prevent_destroy = true
  }
}

resource "aws_s3_bucket" "store" {
  for_each = local.stores
  bucket   = "${each.key}-${var.tenant}"
  # Not the rings: erasure must be able to delete every version.
  object_lock_enabled = each.key == "audit"
  lifecycle {
    prevent_destroy = true
  }
}

# Not the backups, which replace files often.
resource "aws_s3_bucket_versioning" "store" {
  for_each = setsubtract(local.stores, local.backups)
  bucket   = aws_s3_bucket.store[each.key].id
  versioning_configuration {
    status = "Enabled"
  }
}

resource "aws_s3_bucket_server_side_encryption_configuration" "store" {
  for_each = local.stores
  bucket   = aws_s3_bucket.store[each.key].id
  rule {
    bucket_key_enabled = contains(local.keyed, each.key)
    apply_server_side_encryption_by_default {
      sse_algorithm     = contains(local.keyed, each.key) ? "aws:kms" : "AES256"
      kms_master_key_id = try(aws_kms_key.store[each.key].arn, null)
    }
  }
}

resource "aws_s3_bucket_public_access_block" "store" {
  for_each                = local.stores
  bucket                  = aws_s3_bucket.store[each.key].id
  block_public_acls       = true
  ignore_public_acls      = true
  block_public_policy     = contains(local.keyed, each.key)
  restrict_public_buckets = contains(local.keyed, each.key)
}

resource "aws_s3_bucket_lifecycle_configuration" "store" {
  for_each = local.stores
  bucket   = aws_s3_bucket.store[each.key].id
  rule {
    id     = "unfinished-uploads"
    status = "Enabled"
    filter {}
    abort_incomplete_multipart_upload {
      days_after_initiation = 2
    }
  }
}

data "aws_iam_policy_document" "bucket" {
  for_each = local.stores
  statement {
    sid       = "TLSOnly"
    effect    = "Deny"
    actions   = ["s3:*"]
    resources = [aws_s3_bucket.store[each.key].arn, "${aws_s3_bucket.store[each.key].arn}/*"]
    principals {
      type        = "*"
      identifiers = ["*"]
    }
    condition {
      test     = "Bool"
      variable = "aws:SecureTransport"
      values   = ["false"]
    }
  }
  dynamic "statement" {
    for_each = contains(local.keyed, each.key) ? [] : [each.key]
    content {
      sid       = "PublicReleases"
      actions   = ["s3:GetObject", "s3:ListBucket"]
      resources = [aws_s3_bucket.store[each.key].arn, "${aws_s3_bucket.store[each.key].arn}/*"]
      principals {
        type        = "*"
        identifiers = ["*"]
      }
    }
  }
}

resource "aws_s3_bucket_policy" "store" {
  for_each   = local.stores
  bucket     = aws_s3_bucket.store[each.key].id
  policy     = data.aws_iam_policy_document.bucket[each.key].json
  depends_on = [aws_s3_bucket_public_access_block.store]
}

locals {
  read  = ["s3:GetObject", "s3:GetObjectVersion"]
  write = ["s3:PutObject", "s3:AbortMultipartUpload"]
  erase = ["s3:DeleteObject", "s3:DeleteObjectVersion"]
  # What each role may do to the objects of each store. No role can change a bucket or a key.
  rights = {
    workstation = {
      ring1 = concat(local.read, local.write, local.erase)
      ring2 = concat(local.read, local.write, local.erase)
      audit = concat(local.read, local.write, ["s3:PutObjectRetention", "s3:GetObjectRetention"])

      backup-data = concat(local.read, local.write, local.erase)
      backup-keys = concat(local.read, local.write, local.erase)
    }
    cloud = {
      ring2 = concat(local.read, local.write, local.erase)
      ring3 = concat(local.read, local.write)
    }
    researcher = {
      ring3 = local.read
    }
  }
  reach = { for role, stores in local.rights : role => { for name, actions in stores : name => actions if contains(local.stores, name) } }
}

# Users, because Ringfence signs with an access key and asks no metadata service.
resource "aws_iam_user" "role" {
  for_each = local.rights
  name     = "ringfence-${each.key}-${var.tenant}"
}

data "aws_iam_policy_document" "role" {
  for_each = local.reach
  dynamic "statement" {
    for_each = each.value
    content {
      actions   = statement.value
      resources = ["${aws_s3_bucket.store[statement.key].arn}/*"]
    }
  }
  statement {
    sid = "ListAndLetDoctorAudit"
    actions = [
      "s3:ListBucket", "s3:ListBucketVersions", "s3:ListBucketMultipartUploads", "s3:GetBucketPolicy", "s3:GetBucketVersioning",
      "s3:GetBucketObjectLockConfiguration", "s3:GetEncryptionConfiguration",
    ]
    resources = [for name in keys(each.value) : aws_s3_bucket.store[name].arn]
  }
  dynamic "statement" {
    for_each = setintersection(keys(each.value), local.keyed)
    content {
      actions   = concat(["kms:Decrypt"], contains(each.value[statement.key], "s3:PutObject") ? ["kms:GenerateDataKey"] : [])
      resources = [aws_kms_key.store[statement.key].arn]
      condition {
        test     = "StringEquals"
        variable = "kms:ViaService"
        values   = ["s3.${var.region}.amazonaws.com"]
      }
    }
  }
}

resource "aws_iam_policy" "role" {
  for_each = local.rights
  name     = "ringfence-${each.key}-${var.tenant}"
  policy   = data.aws_iam_policy_document.role[each.key].json
}

resource "aws_iam_user_policy_attachment" "role" {
  for_each   = local.rights
  user       = aws_iam_user.role[each.key].name
  policy_arn = aws_iam_policy.role[each.key].arn
}

terraform {
  required_version = ">= 1.5"
  required_providers {
    aws = { source = "hashicorp/aws", version = "~> 5.0" }
  }
}

provider "aws" {
  region = var.region
  default_tags {
    tags = { application = "ringfence", tenant = var.tenant }
  }
}

variable "region" {
  description = "The one region that the data stays in."
  type        = string
}

variable "tenant" {
  description = "The tenant's id, from access.json."
  type        = string
  validation {
    condition     = can(regex("^[0-9a-f]{32}$", var.tenant))
    error_message = "A tenant is 32 hex digits."
  }
}

variable "public_releases" {
  description = "Let anyone list and read Ring 3."
  type        = bool
  default     = false
}

variable "backups" {
  description = "Make the buckets backup-data-TENANT and backup-keys-TENANT, for the workstation's [backup]."
  type        = bool
  default     = false
}

output "kms_keys" {
  description = "Each store's s3.kms_key_id."
  value       = { for name, key in aws_kms_key.store : name => key.arn }
}

output "users" {
  description = "Make an access key for each, outside Terraform, so that no secret is in its state."
  value       = { for name, user in aws_iam_user.role : name => user.name }
}

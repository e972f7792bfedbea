# The runbook in docs/guides/operations.md has an entry under each alert's name.
# Scrape each role's metrics.listen as the job "ringfence".
groups:
  - name: ringfence
    rules:
      - alert: RoleDown
        expr: up{job="ringfence"} == 0
        for: 2m
        labels: {severity: page}
      - alert: CatalogUnreadable
        expr: ringfence_metrics_incomplete == 1
        for: 5m
        labels: {severity: page}
      - alert: GateStuck
        expr: ringfence_queue_age_seconds{gate=~"transfer|deidentify|audit_archive"} > 900
        for: 5m
        labels: {severity: page}
      - alert: OutwardQueueStuck
        expr: ringfence_queue_age_seconds{gate=~"export|release"} > 3600
        for: 15m
        labels: {severity: ticket}
      - alert: EdgeSilent
        expr: time() - ringfence_device_last_seen_timestamp_seconds > 600
        for: 10m
        labels: {severity: page}
      - alert: CopiesLackGrounds
        expr: ringfence_copies_waiting > 0
        for: 1d
        labels: {severity: ticket}
      - alert: ManyRefusals
        expr: sum by (instance, gate) (increase(ringfence_refusals_total[15m])) > 100
        labels: {severity: ticket}
      - alert: SignInFailures
        expr: sum by (instance) (increase(ringfence_sign_in_failures_total[15m])) > 20
        labels: {severity: page}
      - alert: SlowRevocation
        expr: increase(ringfence_revocation_delay_seconds_sum[1h]) / increase(ringfence_revocation_delay_seconds_count[1h]) > 5
        labels: {severity: ticket}
      - alert: WebhookDeadLetters
        expr: ringfence_webhook_dead_letters > 0
        labels: {severity: ticket}
      - alert: CertificateEnding
        expr: ringfence_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: ticket}

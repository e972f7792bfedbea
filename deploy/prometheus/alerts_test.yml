# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'ringfence_queue_age_seconds{gate="deidentify"}', values: 0+60x30}
      - {series: 'ringfence_queue_age_seconds{gate="export"}', values: 0+60x30}
      - {series: 'ringfence_device_last_seen_timestamp_seconds{device="silent"}', values: 0x30}
      - {series: 'ringfence_device_last_seen_timestamp_seconds{device="well"}', values: 0+60x30}
      - {series: 'ringfence_sign_in_failures_total{instance="a",method="password"}', values: 0+2x30}
      - {series: 'ringfence_sign_in_failures_total{instance="b",method="password"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 15m, alertname: GateStuck}
      - {eval_time: 30m, alertname: OutwardQueueStuck}
      - eval_time: 30m
        alertname: GateStuck
        exp_alerts: [{exp_labels: {severity: page, gate: deidentify}}]
      - eval_time: 30m
        alertname: EdgeSilent
        exp_alerts: [{exp_labels: {severity: page, device: silent}}]
      - eval_time: 30m
        alertname: SignInFailures
        exp_alerts: [{exp_labels: {severity: page, instance: a}}]

# Alerting rules for `arimaplus monitor --every 1m --metrics-port 9464`. Scrape that port with `honor_labels: true`,
# so that the series keep their own `job` and `instance`.
groups:
  - name: arimaplus
    rules:
      - alert: MetricAwayFromNormal
        expr: arimaplus_incident_open == 1
        labels:
          severity: page
        annotations:
          summary: A series of the model {{ $labels.model }} is away from what was expected.
      - alert: MonitorStalled
        expr: arimaplus_monitor_missed_points > 10 or absent(arimaplus_monitor_missed_points)
        for: 5m
        labels:
          severity: ticket
        annotations:
          summary: The monitor has scored nothing for a while, so no incident would be noticed.

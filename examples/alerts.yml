# Prometheus alert rules for a pricepath controller that is scraped as the job `pricepath`.
# Name this file under `rule_files`, and suit the thresholds to your network.
groups:
  - name: pricepath
    rules:
      - alert: PricepathControllerDown
        # With a standby, one of two being away is no outage.
        expr: absent(pricepath_switches{job="pricepath"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller is active. Flows keep their rules, but none starts, ends or moves.

      - alert: PricepathLedgerUnwritable
        expr: pricepath_ledger_unwritable == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The ledger cannot be written, so nothing can be booked or released.

      - alert: PricepathFlowsDown
        expr: pricepath_flows{state="down"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Flows without a path: {{ $value }}. `pricepath flows --state down` says why."

      - alert: PricepathSwitchLost
        expr: pricepath_switches < max_over_time(pricepath_switches[1h])
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Fewer switches are ready than in the last hour. See `pricepath switches`.

      - alert: PricepathLinkDown
        expr: min by (instance, link) (pricepath_link_up) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is down. See `pricepath links --state down`."

      - alert: PricepathLinkNearlyFull
        expr: pricepath_link_reserved_mbps / pricepath_link_capacity_mbps > 0.9
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.from }} to {{ $labels.to }} is over 90% booked."

      - alert: PricepathFlowLosingTraffic
        expr: pricepath_flow_offered_mbps > 0 and pricepath_flow_measured_mbps == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Flow {{ $labels.flow }} is sent traffic, and delivers none."

      - alert: PricepathShortOfCapacity
        expr: >-
          sum by (instance) (rate(pricepath_requests_total{outcome="capacity"}[15m]))
          / sum by (instance) (rate(pricepath_requests_total[15m])) > 0.2
        for: 15m
        labels: {severity: info}
        annotations:
          summary: Over a fifth of requests find no room. `pricepath refusals` names the links.

      - alert: PricepathAdmissionSlow
        expr: >-
          histogram_quantile(0.95,
            sum by (instance, le) (rate(pricepath_admission_seconds_bucket[10m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One call in twenty takes over a second to book.

      - alert: PricepathReloadFailed
        expr: pricepath_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: The last reload found a bad file, which would stop a restart too. See the log.

      - alert: PricepathWebhookFailing
        expr: pricepath_webhook_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Webhook {{ $labels.webhook }} does not take its events."

# Alerts for Narthex; docs/operations.md says how to load them. "critical" should wake someone.
# The job may have any name: a target is Narthex if it reports narthex_storage_healthy.
groups:
  - name: narthex
    rules:
      # A counter appears with its first event, which increase() cannot see. So a new one counts in
      # full, unless it is new only to Prometheus, as after a missed scrape.
      - record: narthex:logins:increase10m
        expr: |
          sum by (namespace, job, connector, outcome) (
            (narthex_logins_total unless narthex_logins_total offset 10m)
              and on (job, instance) (up offset 10m == 1 or time() - process_start_time_seconds < 600)
            or increase(narthex_logins_total[10m])
          )

      - record: narthex:http_requests:increase10m
        expr: |
          sum by (namespace, job, code) (
            (
              (http_requests_total{handler!="/healthz"} unless http_requests_total offset 10m)
                and on (job, instance) (up offset 10m == 1 or time() - process_start_time_seconds < 600)
              or increase(http_requests_total{handler!="/healthz"}[10m])
            )
            and on (job, instance) narthex_storage_healthy
          )

      # Only the job's name can tell of a Narthex that has never answered.
      - alert: NarthexDown
        expr: |
          group by (namespace, job) (last_over_time(narthex_storage_healthy[1d]) or up{job=~".*narthex"})
          unless on (namespace, job) narthex_storage_healthy
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica of {{ $labels.job }} answers.
          description: >-
            Nobody can sign in, unless only the way to the telemetry address is cut. If Narthex does not start,
            the end of its log says why. Run `narthex check` on the config.

      - alert: NarthexReplicaDown
        expr: |
          up == 0
          and on (job, instance) (last_over_time(narthex_storage_healthy[1d]) or up{job=~".*narthex"})
          and on (namespace, job) narthex_storage_healthy
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The replica {{ $labels.instance }} does not answer.
          description: Others still do. Read the end of its log, and check its host.

      - alert: NarthexRestarting
        expr: changes(process_start_time_seconds[30m]) >= 4 and on (job, instance) last_over_time(narthex_storage_healthy[30m])
        labels:
          severity: warning
        annotations:
          summary: The replica {{ $labels.instance }} keeps restarting.
          description: Read its log from before the last start, and check its memory limit.

      - alert: NarthexStoreFailing
        expr: avg_over_time(narthex_storage_healthy[3m]) < 0.5
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The replica {{ $labels.instance }} cannot write to its store.
          description: >-
            It answers logins and refreshes with 503. The log's `health check failed` line says why. Mend the
            store, and service returns without a restart.

      - alert: NarthexServerErrors
        expr: |
          sum by (namespace, job) (narthex:http_requests:increase10m{code=~"5.."}) >= 5
          and
          sum by (namespace, job) (narthex:http_requests:increase10m{code=~"5.."})
            > 0.05 * sum by (namespace, job) (narthex:http_requests:increase10m)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Over 5% of the requests to {{ $labels.job }} fail.
          description: >-
            Read the `cause` in the log's errors. A 502 is an IdP's failure, a 503 is the store's or a full
            queue's, and a 500 is a fault in Narthex.

      # A wrong password or a missing role has the outcome "refused", and counts on neither side.
      - alert: NarthexIdPFailing
        expr: |
          narthex:logins:increase10m{outcome="upstream"} >= 3
          unless on (namespace, job, connector)
          narthex:logins:increase10m{outcome="success"}
            >= on (namespace, job, connector) narthex:logins:increase10m{outcome="upstream"}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Most logins through the connector {{ $labels.connector }} fail at its IdP.
          description: >-
            The IdP is down, or rejects Narthex's settings, such as an expired client secret. Run
            `narthex doctor` on the config, and read the `cause` in the log's `login failed` lines.

      - alert: NarthexConfigRefused
        expr: narthex_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The replica {{ $labels.instance }} refused its new config.
          description: >-
            The old one keeps serving, but a restart would probably fail. The log's `config not reloaded` line
            lists the problems. Correct them and reload.

      - alert: NarthexTLSCertificateExpiring
        expr: min by (namespace, job) (narthex_certificate_expiry_seconds{owner="web"}) < 7 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The HTTPS certificate of {{ $labels.job }} has less than a week left.
          description: Replace the files that `web.tlsCert` and `web.tlsKey` name. They load without a restart.

      # An IdP may list an old certificate for years, so this ends a week after the expiry.
      - alert: NarthexSAMLCertificateExpiring
        expr: |
          min by (namespace, job, owner, fingerprint) (narthex_certificate_expiry_seconds{owner!="web"})
            < 30 * 86400 > -7 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The SAML certificate {{ $labels.fingerprint }} of {{ $labels.owner }} has less than 30 days left.
          description: >-
            Narthex keeps using it, but the other side may not. If it is an IdP's, see that the connector gets
            the next one, as it does with `metadataURL`. If it is Narthex's own, roll it over.

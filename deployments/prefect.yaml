# For teams with their own Prefect server and work pool. Put in absolute paths, then see docs/operations.md.
# The worker needs txshift installed, and must see these paths.
name: txshift
pull: []

definitions:
  study: &study
    entrypoint: txshift.flows.study.study_flow
    parameters:
      study: /srv/trial/study.yaml
      out: /srv/trial/results
      store: /srv/trial/store
      workers: 2
    concurrency_limit: {limit: 1, collision_strategy: CANCEL_NEW}
    work_pool:
      name: txshift
      job_variables:
        env:  # Prefect is imported before txshift here, so its telemetry is turned off by hand
          PREFECT_SERVER_ANALYTICS_ENABLED: "false"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          DO_NOT_TRACK: "1"

deployments:
  - <<: *study
    name: nightly
    schedules: [{cron: "0 2 * * *", timezone: UTC}]
  - <<: *study
    name: weekly
    schedules: [{cron: "0 6 * * 1", timezone: UTC}]

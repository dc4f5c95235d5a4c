# The deployments of one project. `ssi up` registers them. To do so by hand on a team's server:
#
#   prefect work-pool create ssi --type process
#   SSI_CONFIG=path/to/ssi.yaml prefect deploy --all
#
# Each deployment and the work queue take the project's name, so projects can share a server.
name: ssi-pipeline

build:
  - flows.services.deployments.describe_project:
      id: project

# The flows come from the installed package.
pull: []

definitions:
  shared: &shared
    name: "{{ project.name }}"
    tags: ["{{ project.name }}"]
    parameters:
      config: "{{ project.config }}"
    work_pool:
      name: ssi
      work_queue_name: "{{ project.name }}"
      job_variables:
        command: "{{ project.command }}"

deployments:
  - <<: *shared
    entrypoint: flows.daily.daily
    description: Impute, predict and publish one day. With no day, the day it was scheduled for.
    schedules:
      - slug: daily
        cron: "{{ project.cron }}"
        timezone: "{{ project.timezone }}"
        active: "{{ project.active }}"

  - <<: *shared
    entrypoint: flows.backfill.backfill
    description: Run each day from start to end, both included. Unchanged days are skipped unless forced.

  - <<: *shared
    entrypoint: flows.compare.compare
    description: Rank the imputation methods on one day's records, as MLflow runs.

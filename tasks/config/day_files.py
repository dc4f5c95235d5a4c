"""The files that a day writes, in output/ and among its MLflow run's artifacts."""

TABLE = "imputed.parquet"
SAMPLE = "sample.parquet"  # like TABLE, for the fitted records of a day that has more
HELD_OUT = "held_out.parquet"
FINDINGS = "findings.json"
IMPUTER = "imputer"
MODEL = "model/data/estimator"  # where MLflow's layout puts it
EVALUATION_MODEL = "evaluation_model"
RUN_FILE = "run.json"
ORIGINS_FILE = "origins.parquet"
DELIVERIES_FILE = "deliveries.json"  # in MLflow alone: all that the day used
DRAWS_FILE = "draws.parquet"
REPORT_FILE = "report.html"
QUARANTINE_FILE = "quarantine.csv"
ERASURE_MARK = "erasure.txt"

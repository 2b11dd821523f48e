"""Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

CALLS = Counter("pso_calls", "Finished calls.", ["method", "code"])
CALL_SECONDS = Histogram("pso_call_seconds", "Time to answer a unary call.", ["method"])
STREAMS = Gauge("pso_streams", "Open watch and control streams.")
JOBS = Gauge("pso_jobs", "Jobs that have not ended.", ["state"])
JOBS_ENDED = Counter("pso_jobs_ended", "Jobs that have ended.", ["state"])
EVALUATIONS = Counter("pso_evaluations", "Points evaluated.")
CHECKPOINTS = Counter("pso_checkpoints", "Checkpoints written.")
STORAGE_FAILURES = Counter("pso_storage_failures", "Database operations that failed.")

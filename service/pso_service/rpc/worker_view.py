"""What a worker's token may read: enough to find a remote job and to evaluate its points.

The fields are listed, so one that the protos gain stays hidden until it is named here.
"""

from typing import Any

from pso_client.v1.job_pb2 import Job
from pso_service.errors import not_remote
from pso_service.roles import VIEWERS, Holder, wrong_role

REQUEST = {"job_id", "include_spec"}
JOB = {"id", "state", "revision", "remote", "has_front", "max_evaluations", "progress", "labels",
       "create_time", "end_time"}  # fmt: skip
PROGRESS = {"evaluations", "iterations", "failed_evaluations", "seconds"}
SPEC = {"variables", "objectives", "max_evaluations", "keep_feasible", "evaluation_seconds"}


def check_request(holder: Holder, method: str, request: Any) -> None:
    if method == "GetJob":
        for field, _ in request.ListFields():
            if field.name not in REQUEST:
                raise wrong_role(holder, f"GetJob with {field.name}", VIEWERS)


def narrow(method: str, request: Any, response: Any) -> None:
    if method == "GetJob":
        if not response.job.remote:
            raise not_remote(request.job_id)
        _keep(response, {"job", "spec"})
        _keep(response.spec, SPEC)
        _narrow_job(response.job, set())
    elif method == "ListJobs":
        for k in reversed(range(len(response.jobs))):
            if response.jobs[k].remote:
                _narrow_job(response.jobs[k], set(request.labels))
            else:
                del response.jobs[k]
    elif method == "ReportResults":
        _keep(response.progress, PROGRESS)


def _narrow_job(job: Job, known_labels: set[str]) -> None:
    _keep(job, JOB)
    _keep(job.progress, PROGRESS)
    for key in set(job.labels) - known_labels:
        del job.labels[key]


def _keep(message: Any, names: set[str]) -> None:
    for field, _ in message.ListFields():
        if field.name not in names:
            message.ClearField(field.name)

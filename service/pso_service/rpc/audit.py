"""The log's lines on who changed what through a call."""

import functools
from typing import Any

from pso_service.logs import log
from pso_service.roles import ADMINS, ALLOWED, Holder

REMEMBERED_WORKERS = 10_000


def note(holder: Holder, address: str, path: str, request: Any, response: Any) -> None:
    """After a call that has succeeded."""
    method = path.rpartition("/")[2]
    if ALLOWED[path] == ADMINS:
        if hasattr(request, "controller_id"):
            subject = {"controller": request.controller_id}
        else:
            subject = {"job": response.job.id if hasattr(response, "job") else request.job_id}
        log("change made", by=holder.name, action=method, **subject, address=address)
    elif method == "ReportResults":
        # Evaluations are recorded under this name, which the line ties to a token.
        _note_worker(holder.name, request.job_id, request.worker or address)


@functools.lru_cache(REMEMBERED_WORKERS)
def _note_worker(by: str | None, job_id: str, worker: str) -> None:
    """Once, since results come by the thousand."""
    log("worker reports", by=by, job=job_id, worker=worker)

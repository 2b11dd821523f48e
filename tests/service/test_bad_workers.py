"""What the server does about points that kill or hang, and about workers that fail."""

import time

import grpc
import pytest
from support import assert_same, sphere, wait_until
from support.raw_worker import ACCEPTED, DUPLICATE, OFFERED_AGAIN, RawWorker

from pso_core import minimize
from pso_service.jobs.leases import OVERDUE_GRACE

pytestmark = pytest.mark.long

BOX = [(-2, 3)] * 3
RUN = {"algorithm": "pso", "options": {"swarm_size": 6}, "max_evaluations": 30, "seed": 1}


def test_a_point_that_kills_its_workers_fails_and_its_companions_do_not(client, channel):
    job = client.submit(None, BOX, **RUN)
    for life in range(100):
        worker = RawWorker(channel, job, f"life {life}")
        if (lease := worker.lease(lease_seconds=0.3)).job_ended:
            break
        if 3 not in [point.id for point in lease.points]:
            worker.report(lease.points)
        else:
            wait_until(lambda: not job.open_points().held_count)
    failures = dict(enumerate(job.evaluations().failure))
    assert "lease lapsed 4 times" in failures.pop(3)
    assert (len(failures), set(failures.values())) == (29, {None})


def test_a_point_that_outlasts_evaluation_seconds_fails_though_its_lease_stands(client, channel):
    job = client.submit(None, BOX, evaluation_seconds=0.1, **RUN)
    worker = RawWorker(channel, job)
    lease = worker.lease(max_points=1, lease_seconds=600)
    assert lease.evaluation_seconds == 0.1
    wait_until(lambda: job.status().failed_evaluations)
    assert "no result within 0.1 s" in job.evaluations().failure[0]
    assert (worker.keep(lease.points).closed_ids, worker.report(lease.points)) == ([0], [DUPLICATE])


def test_after_a_restart_points_that_wait_their_turn_are_not_overdue(start_server):
    server = start_server()
    job = server.client().submit(None, BOX, evaluation_seconds=0.5, **RUN)
    worker = RawWorker(server.channel(), job, "one slot")
    points = worker.lease().points
    server.crash_and_restart()
    one_overdue_at = time.monotonic() + 0.5 + OVERDUE_GRACE
    while time.monotonic() < one_overdue_at + 0.5:
        worker.keep(points)
        time.sleep(0.1)
    assert worker.report(points) == [ACCEPTED] * 6


def test_a_result_from_a_worker_that_was_cut_off_is_not_overdue(client, channel):
    job = client.submit(None, BOX, evaluation_seconds=0.1, **RUN)
    worker = RawWorker(channel, job, "cut off")
    points = worker.lease(max_points=1).points
    wait_until(lambda: not job.open_points().held_count)
    # Renewals are tried more often than reports, so one gets through first.
    assert worker.keep(points).held
    time.sleep(0.3)
    assert worker.report(points) == [ACCEPTED]


@pytest.mark.parametrize("asynchronous", [False, True])
def test_max_seconds_ends_a_job_that_one_point_blocks(client, channel, asynchronous):
    job = client.submit(None, BOX, max_seconds=1, asynchronous=asynchronous, **RUN)
    worker = RawWorker(channel, job)
    points = worker.lease(max_points=3, lease_seconds=600).points
    worker.report(points[1:])
    assert (job.result(30).stop_reason, job.result().nfev) == ("max_seconds", 2)
    assert worker.keep(points[:1]).job_ended


def test_a_worker_that_only_fails_is_turned_away_and_spends_nothing(client, channel):
    job = client.submit(None, BOX, **RUN)
    good, broken = RawWorker(channel, job, "good"), RawWorker(channel, job, "broken")
    first = good.lease(max_points=1).points
    for _ in range(3):
        assert broken.fail(broken.lease(max_points=1).points) == [OFFERED_AGAIN]
    assert not broken.lease(wait_seconds=0).points
    good.report([*first, *good.lease().points])
    with pytest.raises(grpc.RpcError, match="its last failure: broken") as caught:
        broken.lease()
    assert caught.value.code() == grpc.StatusCode.FAILED_PRECONDITION
    job.work(sphere)
    assert_same(job.result(), minimize(sphere, BOX, **RUN))


def test_a_failure_counts_once_its_worker_succeeds_or_another_fails_too(client, channel):
    job = client.submit(None, BOX, **RUN)
    one, two, three = (RawWorker(channel, job, name) for name in "abc")
    one.report(one.lease(max_points=1).points)
    assert two.fail(two.lease(max_points=1).points) == [OFFERED_AGAIN]
    two.report(two.lease(max_points=1).points)
    assert job.status().failed_evaluations == 1
    assert three.fail(doubted := three.lease(max_points=3).points) == [OFFERED_AGAIN] * 3
    assert one.lease().points == doubted
    assert one.fail(doubted) == [ACCEPTED] * 3
    assert (job.status().nfev, job.status().failed_evaluations) == (6, 4)


def test_a_malformed_answer_fails_its_point_but_nothing_else_is_the_workers_fault(client, channel):
    job = client.submit(None, BOX, **RUN)
    worker = RawWorker(channel, job, "named")
    points = worker.lease().points
    worker.report(points[:1], [])
    odd = [{"point_id": 1, "values": [1, 2]}, {"point_id": 2, "values": [1], "constraints": [0]}]
    assert worker.report(points[3:], odd) == [ACCEPTED] * 5
    assert ["malformed" in (cause or "") for cause in job.evaluations().failure[:4]] == [0, 1, 1, 0]

    def answer_badly():
        while points := worker.lease().points:
            worker.report(results=[{"point_id": point.id} for point in points])

    with pytest.raises(grpc.RpcError, match="needs one value"):
        answer_badly()
    assert job.status().nfev < 20


def test_a_lease_that_nobody_was_given_holds_nothing(client, channel):
    job = client.submit(None, BOX, **RUN)
    job.best()
    worker = RawWorker(channel, job)
    for lease_id in ("0", ""):
        assert not worker._call("RenewLease", lease_id=lease_id, lease_seconds=600).held
    assert len(worker.lease(wait_seconds=0).points) == 6

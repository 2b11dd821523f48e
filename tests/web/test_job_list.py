import pytest
from support import wait_until
from support.pages import Visitor

from pso_core import Formula

BOX = {"a": (-1, 1)}


@pytest.fixture(scope="module")
def ids(server):
    """Newest first. Every third is completed, and the others wait for workers."""
    client, jobs = server.client(), []
    for k in range(120):
        labels = {"study": f"Wing {k % 2}", "run": str(k)}
        fun = None if k % 3 else Formula(f"a^2 + {k}")
        jobs.append(client.submit(fun, BOX, labels=labels, max_evaluations=300))
    for job in jobs[::3]:
        job.result()
    jobs[1].pause()
    return [job.id for job in reversed(jobs)]


def test_pages_hold_every_job_once_newest_first(visitor, ids):
    pages = [visitor.get("/", page=k) for k in (1, 2, 3)]
    assert [job_id for page in pages for job_id in page.job_ids] == ids
    assert "101 to 120 of 120" in pages[2].text
    assert visitor.get("/", page=99).job_ids == pages[2].job_ids
    assert "all 120 queued 0 running 79 paused 1 completed 40" in pages[0].text
    about, state, progress, best, *_ = pages[0].rows[3]
    assert about == f"a^2 + 117 {ids[2][:8]} auto run= 117 study= Wing 1"
    assert (state, progress, best) == ("completed", "300 of 300", "117")


@pytest.mark.parametrize(
    ("query", "runs"),
    [
        ({"q": "run=1"}, [1]),
        ({"q": "study=Wing 1", "state": "paused"}, [1]),
        ({"q": "'study=Wing 1' 11"}, [119, 117, 115, 113, 111, 11]),
        ({"q": "wing A^2", "state": "completed"}, range(117, -1, -3)),
        ({"state": "paused"}, [1]),
        ({"q": "'%_\"; DROP TABLE jobs"}, []),
        ({"q": "\0"}, []),
    ],
)
def test_the_filter(visitor, ids, query, runs):
    page = visitor.get("/", **query)
    wanted = [ids[119 - run] for run in runs]
    # Words also match the beginning of an id, which is random.
    assert [k for k in page.job_ids if k in wanted or not k.startswith("11")] == wanted
    assert ("No job matches" in page.text) == (not runs)


def test_an_id_or_a_labels_link_finds_its_jobs(visitor, ids):
    page = visitor.get("/", q=ids[77][:10])
    assert page.job_ids == [ids[77]]
    link = next(href for href in page.links("/") if "study" in href)
    assert "1 to 50 of 60" in visitor.get(link).text


@pytest.mark.parametrize(
    ("query", "message"),
    [({"page": "x"}, "page: must be a whole number"), ({"page": "0"}, "page: must be"),
     ({"state": "runing"}, "did you mean 'running'"), ({"q": "a" * 1001}, "past the limit")],
)  # fmt: skip
def test_a_bad_query_is_explained(visitor, query, message):
    page = visitor.get("/", **query)
    assert (page.status, message in page.text) == (400, True)


def test_an_unchanged_list_is_not_sent_again(start_server):
    server = start_server("--web-port", 0)
    visitor = Visitor(server)
    tag = visitor.get("/parts/jobs").headers["ETag"]
    assert visitor.request("GET", "/parts/jobs", If_None_Match=tag).status == 304
    job = server.client().submit(None, BOX)
    wait_until(lambda: visitor.request("GET", "/parts/jobs", If_None_Match=tag).job_ids == [job.id])


def test_a_damaged_job_is_listed_as_failed_beside_the_others(start_server):
    server = start_server("--web-port", 0)
    jobs = [server.client().submit(Formula("a"), BOX, max_evaluations=50) for _ in range(2)]
    [job.result() for job in jobs]
    with server.database() as database:
        database.execute("UPDATE jobs SET job = x'ffff' WHERE id = ?", (jobs[0].id,))
        database.execute("UPDATE specs SET spec = x'ffff' WHERE job_id = ?", (jobs[1].id,))
    visitor = Visitor(server)
    assert [row[1] for row in visitor.get("/").rows[1:]] == ["completed", "failed"]
    assert "its record in the state directory is damaged" in visitor.get(f"/jobs/{jobs[0].id}").text
    assert "the job's spec is damaged" in visitor.get(f"/jobs/{jobs[1].id}").text

"""The server's settings. Each is a flag of `pso serve`, and a variable PSO_<NAME>."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pso_core.control.formats.decoding import LARGEST_FILE


def _setting(default: Any, help: str, least: float | None = None, most: float | None = None) -> Any:
    return field(default=default, metadata={"help": help, "least": least, "most": most})


@dataclass(frozen=True)
class ServerSettings:
    host: str = _setting("127.0.0.1", "The address to listen on.")
    port: int = _setting(50051, "The port; 0 picks a free one.", 0, 65535)
    state: Path = _setting(Path("pso-state"), "The directory that holds jobs and controllers.")
    slots: int | None = _setting(
        None, "Jobs that run at once. Default: the cores, or the cluster's threads.", 1, 10_000
    )
    dask: str | None = _setting(None, "Run jobs on the Dask scheduler at this address.")
    checkpoint_seconds: float = _setting(5.0, "Work that a crash may make a job repeat.", 0)
    retention_days: float | None = _setting(
        None, "Delete jobs this long after they end. Default: keep them.", 0
    )

    token_file: Path | None = _setting(
        None, "Demand a token; this file, or PSO_TOKEN, has an admin's."
    )
    tls_cert: Path | None = _setting(None, "Serve TLS with this certificate chain (PEM).")
    tls_key: Path | None = _setting(None, "The key of that certificate.")
    tls_client_ca: Path | None = _setting(None, "Demand client certificates from this authority.")
    allow_unauthenticated: bool = _setting(
        False, "Listen beyond loopback without a token or client certificates."
    )

    max_dimension: int = _setting(10_000, "The most variables in a job.", 1, 100_000)
    max_swarm_size: int = _setting(10_000, "The most particles in a job.", 2)
    max_job_memory_mib: int = _setting(256, "The most memory for one job's search.", 1, 900)
    max_memory_mib: int | None = _setting(
        None, "The memory for all searches together. Default: 256, or one job's if that is more.", 1
    )
    max_formula_length: int = _setting(20_000, "The most characters of formulas in a job.", 1)
    max_data_values: int = _setting(1_000_000, "The most numbers of data in a job.", 1, 10**7)
    max_queue: int = _setting(10_000, "The most jobs that have not ended.", 1)
    max_watchers: int = _setting(1_000, "The most open watch and control streams.", 1)
    max_controllers: int = _setting(1_000, "The most stored controllers.", 0)

    web_port: int | None = _setting(None, "Serve web pages on this port; 0 picks one.", 0, 65535)
    web_host: str = _setting("127.0.0.1", "The address for the web pages.")
    web_names: str = _setting("", "Further host names that lead to the pages, with commas between.")

    metrics_port: int | None = _setting(None, "Serve Prometheus metrics on this port.", 0, 65535)
    metrics_host: str = _setting("127.0.0.1", "The address for metrics, which are not protected.")
    log_level: str = _setting("info", "debug, info, warning or error.")

    @property
    def memory(self) -> int:
        return (self.max_memory_mib or max(self.max_job_memory_mib, 256)) * 2**20

    @property
    def job_memory(self) -> int:
        return min(self.max_job_memory_mib * 2**20, self.memory)

    @property
    def request_bytes(self) -> int:
        """The data, a controller's file, and the rest."""
        return 8 * self.max_data_values + LARGEST_FILE + 2**21

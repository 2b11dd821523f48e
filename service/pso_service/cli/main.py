"""The command group, and the one place where errors become messages and exit codes."""

import os
import sys
import warnings
from typing import Any

# gRPC's own log lines would repeat, less clearly, what the errors below say.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import click

from pso_client import JobFailed, ServerUnavailable, ServiceError
from pso_core import InputError, __version__
from pso_core.errors import shown, unknown_name
from pso_service.cli import (
    backups,
    catalog,
    compare,
    fit,
    fuzzy,
    jobs,
    loop,
    run,
    serve,
    suggest,
    tokens,
    worker,
)
from pso_service.cli.output import BAD_INPUT, FAILED, INTERRUPTED, complain
from pso_service.errors import Refusal, StartupError


class Commands(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            ctx.fail(unknown_name("command", args[0], self.commands))
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except BrokenPipeError:
            raise
        except (InputError, StartupError) as error:
            complain("error", error)
            sys.exit(BAD_INPUT)
        except (ServerUnavailable, ServiceError, JobFailed, Refusal, ImportError) as error:
            complain("error", error)
            sys.exit(FAILED)
        except UnicodeEncodeError as error:  # as for an argument whose bytes are no UTF-8
            complain("error", f"{shown(error.object)} cannot be written as {error.encoding}")
            sys.exit(BAD_INPUT)
        except MemoryError:
            complain("error", "out of memory")
            sys.exit(FAILED)
        except OSError as error:
            complain("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            sys.exit(BAD_INPUT if error.filename else FAILED)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Black-box optimization and fuzzy control, in process or on a server.

    Exit codes: 0 done; 1 failed, or no feasible point, or a target missed; 2 bad input;
    130 interrupted.
    """
    warnings.showwarning = lambda message, *_, **__: complain("warning", message)


for command in (
    run.run, fit.fit, loop.loop, suggest.suggest, serve.serve, compare.compare, worker.worker,
    fuzzy.fuzzy, catalog.algorithms, catalog.benchmarks, *jobs.COMMANDS, backups.backup,
    backups.restore, tokens.token,
):  # fmt: skip
    main.add_command(command)

"""A worker on the asyncio client."""

import asyncio
import contextlib
import json
import os
import sys

from command_line import obey, parse

from pso_client import AsyncClient

flags = parse()


async def objective(params):
    reader, writer = await asyncio.open_connection("127.0.0.1", flags.oracle, limit=2**26)
    with contextlib.closing(writer):
        writer.write(json.dumps(params).encode() + b"\n")
        return obey(await reader.readline())


async def main():
    patience = {"timeout": flags.timeout, "reconnect_seconds": flags.reconnect}
    async with AsyncClient(flags.server, token=os.environ.get("PSO_TOKEN"), **patience) as client:
        job = await client.job(flags.job)
        if flags.watch:
            async for status in job.watch():
                print("state", status.state, flush=True)
            return
        await job.work(
            objective,
            constraints=() if flags.most_a is None else lambda params: params["a"] - flags.most_a,
            concurrency=flags.slots,
            on_error=flags.on_error,
            lease_seconds=flags.lease,
        )
        # So that it is not the exit that stops the evaluations.
        await asyncio.to_thread(sys.stdin.read)


asyncio.run(main())

# SPDX-License-Identifier: GPL-2.0
"""Runs jobs several at a time, each as early as its place in the list allows."""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field


@dataclass(eq=False)
class Job:
    """Work that may start once the jobs in `after` have ended."""

    work: Callable[[], Coroutine[None, None, None]]
    after: list["Job"] = field(default_factory=list)


async def run_jobs(jobs: list[Job], slots: int) -> None:
    """A free slot goes to the first job that waits for no other."""
    waiting = list(jobs)
    running: dict[asyncio.Task[None], Job] = {}
    ended: set[Job] = set()
    async with asyncio.TaskGroup() as tasks:
        while waiting:
            ready = [job for job in waiting if ended.issuperset(job.after)]
            for job in ready[: slots - len(running)]:
                waiting.remove(job)
                running[tasks.create_task(job.work())] = job
            done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            ended.update(running.pop(task) for task in done)

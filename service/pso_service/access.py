"""Who holds which token, as `pso token` changes that under a running server."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from pso_service.errors import Refusal
from pso_service.logs import log
from pso_service.roles import Holder, Role, bad_token
from pso_service.settings import ServerSettings
from pso_service.store import tokens
from pso_service.store.database import Database

# A new call sees a change at once. This is how long an open one may outlast its token.
LOOK_SECONDS = 0.5
UNNAMED_ADMIN = Holder(None, Role.ADMIN)


def digest_in(authorization: str) -> bytes:
    """That of the token in an Authorization header; empty if it has none."""
    scheme, _, token = authorization.partition(" ")
    return tokens.digest_of(token) if scheme == "Bearer" else b""


class Access:
    """Tokens are looked up by their digests, so the time that takes tells nothing about them."""

    def __init__(self, settings: ServerSettings, database: Database, single: str | None) -> None:
        self._settings, self._database = settings, database
        self._single = {tokens.digest_of(single): UNNAMED_ADMIN} if single else {}
        self._named: dict[bytes, Holder] = {}
        # Once true it stays so: removing the last token must not let everyone in.
        self.needs_token = bool(single)
        self._stamp = 0
        self._reading = asyncio.Lock()
        self._open_calls: dict[asyncio.Timeout, bytes] = {}

    async def load(self) -> None:
        await self._read(logs_changes=False)

    async def holder_of(self, digest: bytes) -> Holder | None:
        if tokens.change_stamp(self._settings.state) != self._stamp:
            await self._read()
        return self._known_holder(digest)

    def _known_holder(self, digest: bytes) -> Holder | None:
        if not self.needs_token:
            return UNNAMED_ADMIN
        return self._named.get(digest) or self._single.get(digest)

    @contextlib.asynccontextmanager
    async def while_valid(self, digest: bytes) -> AsyncIterator[None]:
        """Interrupts its body with a refusal once the token no longer lets anyone in."""
        limit = asyncio.timeout(None if self._known_holder(digest) else 0)
        try:
            async with limit:
                self._open_calls[limit] = digest
                try:
                    yield
                finally:
                    del self._open_calls[limit]
        except TimeoutError:
            if not limit.expired():
                raise
            raise bad_token() from None

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            with contextlib.suppress(Refusal):
                await self._read()

    async def _read(self, logs_changes: bool = True) -> None:
        async with self._reading:
            stamp = tokens.change_stamp(self._settings.state)
            stored = await self._database.reading(tokens.stored_in)
            self._stamp = stamp
            named = {t.digest: Holder(t.name, Role(t.role)) for t in stored if not t.is_removed}
            stays_closed = stored and not self._settings.allow_unauthenticated
            self.needs_token |= bool(named or stays_closed)
            before, self._named = self._named, named
        if logs_changes:
            for event, these, others in (("removed", before, named), ("added", named, before)):
                for digest in these.keys() - others.keys():
                    log(f"token {event}", **these[digest]._asdict())
        for limit, digest in self._open_calls.items():
            if not (self._known_holder(digest) or limit.expired()):
                limit.reschedule(0)

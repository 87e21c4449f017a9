"""The database as one object."""

from __future__ import annotations

import contextlib
import os
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Self

from otolab.storage.db import scrub
from otolab.storage.db.connection import Connection
from otolab.storage.db.erasure import Erasures
from otolab.storage.db.journal import Audit, Drafts, EquipmentChecks
from otolab.storage.db.lock import exclusive
from otolab.storage.db.people import People
from otolab.storage.db.reviews import Norms, Ratings
from otolab.storage.db.runs import Runs
from otolab.storage.db.sessions import Sessions
from otolab.storage.db.visits import Visits
from otolab.storage.errors import OtolabError
from otolab.storage.paths import database_path

if TYPE_CHECKING:  # the first screen does not wait for these, nor for NumPy
    from otolab.storage.db.mending import Mendings
    from otolab.storage.db.samples import Samples
    from otolab.storage.db.tabulated import Tabulated


class Database:
    """Read-only unless `write`. With no path: `OTOLAB_DB`, else the user's own."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        write: bool = False,
        source: bool = False,
    ) -> None:
        """A `source` is a backup or another computer's file, which is never changed."""
        self.path = database_path(path)
        self.sql = Connection(self.path, write=write, source=source)
        if not source:
            self._finish_erasure()
        self.erasures = Erasures(self.sql)
        self.audit = Audit(self.sql)
        self.drafts = Drafts(self.sql)
        self.equipment = EquipmentChecks(self.sql)
        self.people = People(self.sql)
        self.visits = Visits(self.sql)
        self.sessions = Sessions(self.sql)
        self.runs = Runs(self.sql)
        self.ratings = Ratings(self.sql)
        self.norms = Norms(self.sql)

    def _finish_erasure(self) -> None:
        """If it cannot be done yet, it stays remembered, and `verify` reports it."""
        with contextlib.suppress(OtolabError, OSError):
            if scrub.is_unfinished(self.sql):
                with exclusive(self.path, "finish an erasure", wait_s=0):
                    scrub.finish(self.path, wait_s=0.1)

    @property
    def identity(self) -> str | None:
        """The same in the database and its backups. A file of otolab 0.1.0 has none."""
        identity: str | None = self.sql.value("SELECT uid FROM identity")
        return identity

    @cached_property
    def samples(self) -> Samples:
        from otolab.storage.db.samples import Samples

        return Samples(self.sql)

    @cached_property
    def mendings(self) -> Mendings:
        from otolab.storage.db.mending import Mendings

        return Mendings(self.sql)

    @cached_property
    def tabulated(self) -> Tabulated:
        from otolab.storage.db.tabulated import Tabulated

        return Tabulated(self.sql)

    def transaction(self) -> AbstractContextManager[None]:
        return self.sql.transaction()

    def snapshot(self) -> AbstractContextManager[None]:
        """Read one unchanging state, even while a recording writes."""
        return self.sql.transaction(write=False)

    def close(self) -> None:
        self.sql.raw.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

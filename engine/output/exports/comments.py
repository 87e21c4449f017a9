"""Keeping what somebody typed at another recorder out of all that is handed on.

An imported run is named after its events, and older imports took a comment for an event. A
comment may hold a person's name, and so may the name of a file.
"""

import dataclasses

from otolab.engine.contracts.left_out import LEFT_OUT
from otolab.engine.sessions.stored import StoredRun, StoredSession
from otolab.storage.db import Database
from otolab.storage.recording import Layout
from otolab.storage.sweep import ACCEPTED

_FEWEST_SWEEPS = 10  # a label that marks fewer may be a comment
_OUR_STATUSES = (
    *(ACCEPTED, LEFT_OUT),
    *("artefact", "gap", "interrupted", "flagged", "surplus", "no_onset", "overlap"),
    *("no_trigger", "stray_trigger", "below_gate", "dropout"),
)


def is_imported(stored: StoredSession) -> bool:
    return stored.session.imported


def without_comments(db: Database, stored: StoredSession, *, file_names: bool) -> StoredSession:
    """`stored` with harmless labels. With `file_names`, a label may still name its file."""
    if not is_imported(stored):
        return stored
    runs = []
    for item in stored.runs:
        condition = dataclasses.replace(item.condition, label=_label(db, item, file_names))
        runs.append(dataclasses.replace(item, condition=condition))
    return dataclasses.replace(stored, runs=tuple(runs))


def _label(db: Database, item: StoredRun, file_names: bool) -> str:
    details = db.samples.stream(item.run.stream_id).details
    label = str(details.get("runs", {}).get(str(item.run.number), item.condition.label))
    if details.get("layout", Layout.CONTINUOUS) == Layout.CONTINUOUS:
        may_be_comment = len(db.runs.sweeps(item.run.id, item.response)) < _FEWEST_SWEEPS
    else:
        may_be_comment = 0 < details.get("sweep_labels", []).count(label) < _FEWEST_SWEEPS
    if may_be_comment:
        return f"run {item.run.number}"
    return item.condition.label if file_names else label


def plain_status(status: str) -> str:
    """Of an imported sweep, whose file may have had a mark such as `BAD Jane coughed`."""
    return status if status in _OUR_STATUSES else "marked bad"

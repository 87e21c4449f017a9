"""Recording a run again, from the recording screen, QC or the closing checklist."""

from otolab.engine.acquisition import commands
from otolab.engine.contracts.conditions import Kind
from otolab.tui.look import count
from otolab.tui.screens.dialogs import Ask, Pick
from otolab.tui.screens.session_page import SessionPage


async def repeat_run(page: SessionPage, run_id: int | None) -> bool:
    """Put the run first in the plan; None is the last one. False if the operator backs out."""
    lab = page.lab
    ways = [
        ("keep", "Both count, as replicates. z in QC can choose one later"),
        ("replace", "The new one counts. The old one's samples are kept"),
    ]
    runs = lab.db.runs.of_session(page.session_id)
    run = next((run for run in reversed(runs) if run_id in (None, run.id)), None)
    which = f"Run {run.number} · {run.condition['label']}" if run else ""
    way = await lab.ask(Pick("Record it again: which run counts?", ways, which))
    why = await lab.ask(Ask("Why is the old run excluded?")) if way == "replace" else None
    if not (way == "keep" or why) or not await page.take_up():
        return False
    await lab.link.send(commands.Repeat(run_id, why))
    return True


async def go_on_or_start_again(page: SessionPage) -> None:
    """Go on with the paused run. If something was to be mended, offer to start it again."""
    lab = page.lab
    run, faults = lab.link.status.run, ", ".join(lab.link.mending.faults)
    if run and faults and run.accepted and run.planned.kind != Kind.PRACTICE:
        ways = [
            ("again", f"Yes: start the run again, and exclude its {count(run.accepted, 'sweep')}"),
            ("on", "No: go on with the same run"),
        ]
        text = (
            f"This run was warned of {faults}. Sweeps from before and after a change should not "
            "share an average: they can even cancel each other."
        )
        way = await lab.ask(Pick("Did you mend anything?", ways, text))
        if way is None:
            return
        if way == "again":
            await lab.link.send(commands.Repeat(run.id, f"Started again after mending {faults}."))
        lab.link.mending.forget()
    await lab.start_run()

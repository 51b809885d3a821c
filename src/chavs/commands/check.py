"""`chavs check`: what can be said of a case without solving it."""

from ..case.load import changed
from ..case.schema import Case
from ..drivers import size
from ..drivers.accuracy.planner import pilot_cells
from ..drivers.capacity import shortage
from ..drivers.events import Notice
from ..drivers.march.stages import check_stages
from ..linalg.options import user_options
from ..measure.measures import check_measures
from ..measure.probes import case_probes
from ..output import overview
from ..output.log import Log
from ..runtime.ranks import world
from .job import make_job, prepare


def check(case: Case, *, quiet: bool = False) -> None:
    """Make every check that needs no solve, and print the size and the scales of the problem.

    Args:
        case: What `load` returned.
        quiet: Print nothing.

    Raises:
        CaseError: The case makes no sense on its mesh.
    """
    ranks = world()
    log = Log(ranks, quiet)
    with ranks.all_or_none(), user_options(case, ranks):
        if case.domain.cells and (lack := shortage(ranks, case, counts := size.box_counts(case))):
            log.say(overview.size_of(case, counts, ranks.size))
            log.take(Notice("memory", f"This {lack}, so 'chavs run' will refuse it."))
            small = pilot_cells(case)
            problem = prepare(changed(case, small), ranks, guard_memory=False)[0]
            log.say("\n".join(overview.physics(problem)))
            return
        job = make_job(case, ranks, guard_memory=False)
        case_probes(job.problem)
        check_measures(job.problem)
        check_stages(job.problem)
        log.say("\n".join([job.description, *overview.physics(job.problem)]))
        for notice in job.notices:
            log.take(notice)
        log.say("The case is valid.")

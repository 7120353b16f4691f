"""Whether a run's intervals can be taken at their word."""

from collections.abc import Iterable

from napari_euclid._messages import Notice
from napari_euclid.inference.posterior import Posterior
from napari_euclid.study.settings.checks import QUESTIONS

# The warnings that may put the truth outside the intervals. The others widen them, or only advise.
DISTRUSTING = frozenset(
    {
        # Of the fit.
        *("model-misfit", "forces-missed", "not-converged", "noise-bias", "preload-ignored"),
        *("refit-needed", "misfit-unexplained", "law-unsettled", "noise-unresolved"),
        # Blunders and slips in the inputs.
        *("axes-swapped", "sign-mismatch", "displacement-scale", "data-off-mesh", "force-order"),
        *("mesh-unjoined", "thickness-mismatch", "fibres-off-mesh"),
        *("cells-swapped", "force-offset", "missing-support"),
        *("scan-repeated", "deformed-positions", "file-cut-short", "slices-missing"),
        # Guesses of a reader that would scale the result, and leave no misfit to show it.
        *("length-unit", "voxel-size", "decimal-guessed"),
        # Questions, until the study answers them. Nearly every test has a tare.
        *(set(QUESTIONS) - {"tare-may-hide-preload"}),
    }
)


def doubts(posterior: Posterior, warnings: Iterable[Notice]) -> tuple[str, ...]:
    """Why not, in short sentences; empty if they can."""
    found = [] if posterior.converged else ["The fit did not converge."]
    if posterior.diagnosis:
        cause = posterior.diagnosis[0].cause
        found.append(f"The misfit is more than noise, and its likeliest cause is: {cause}.")
    told = {"not-converged"} if not posterior.converged else set()
    if codes := list(dict.fromkeys(n.code for n in warnings if n.code in DISTRUSTING - told)):
        found.append(
            f"The truth may lie outside the intervals, by the warning{'s' * (len(codes) > 1)}"
            f" {', '.join(codes)}."
        )
    return tuple(found)

"""Fit study files whose data were simulated with the paper's parameters, and print the errors."""

import argparse

from common import peak_gigabytes, print_recovery, timed

from napari_euclid import fit
from napari_euclid.mechanics.laws.register import find_law

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("studies", nargs="+")
parser.add_argument("--method")
options = parser.parse_args()
for study in options.studies:
    run, seconds = timed(fit, study, method=options.method)
    title = f"{study}, {seconds:.0f} s, {peak_gigabytes():.2f} GB"
    print_recovery(title, run.posterior, run.truth or find_law(run.law).example)
    print(
        "  of the checks:",
        ", ".join(n.code for n in run.warnings if n not in run.posterior.notices) or "none",
    )

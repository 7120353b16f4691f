"""Time to read a million points beside pandas, and memory to open a 2 GB stack.

Run: python benchmarks/readers.py. It writes 2 GB to the temporary folder; the data are random.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

from napari_euclid.readers import read_displacements

POINTS = 1_000_000
STACK = (1000, 1000, 1000)  # of 16 bits
TIME_RATIO, MEGABYTES = 2.0, 300

# A fresh process opens the stack and reads three slices. On Linux, getrusage would report the
# peak of the process that started it, so the kernel's own record is read where there is one.
OPEN = """
import pathlib, re, resource, sys
import numpy as np
from napari_euclid.readers import read_image
data = read_image(sys.argv[1]).data
assert data.nbytes == 2 * 10**9
assert [np.asarray(data[z]).max() for z in (0, 500, 999)] == [0, 500, 999]
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024)
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def seconds(read):
    start = time.process_time()
    read()
    return time.process_time() - start


def time_ratio(path, **pandas_options):
    """The least processor time of five runs each, taken in turn."""
    runs = [
        (
            seconds(lambda: read_displacements(path)),
            seconds(lambda: pd.read_csv(path, **pandas_options)),
        )
        for _ in range(5)
    ]
    ours, theirs = np.min(runs, axis=0)
    print(f"{path.name}: {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.2f}")
    return ours / theirs


def tables(folder):
    values = np.random.default_rng(0).normal(size=(POINTS, 6)).round(5)
    values[::50, 3:] = np.nan
    table = pd.DataFrame(values, columns=list("xyzuvw"))
    table.to_csv(folder / "plain.csv", index=False)
    german = {"sep": ";", "decimal": ","}
    table.to_csv(folder / "semicolons.csv", index=False, lineterminator="\r\n", **german)
    return [time_ratio(folder / "plain.csv"), time_ratio(folder / "semicolons.csv", **german)]


def peak_megabytes(path, compression):
    slices = (np.full(STACK[1:], z, np.uint16) for z in range(STACK[0]))
    tifffile.imwrite(path, slices, shape=STACK, dtype=np.uint16, compression=compression)
    peak = int(subprocess.check_output([sys.executable, "-c", OPEN, path])) / 1e6
    path.unlink()
    print(f"{path.name}: 2 GB opened, and three slices read, in {peak:.0f} MB")
    return peak


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ratios = tables(folder)
        peaks = [
            peak_megabytes(folder / "plain.tif", None),
            peak_megabytes(folder / "compressed.tif", "zlib"),
        ]
    return int(max(ratios) > TIME_RATIO or max(peaks) > MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())

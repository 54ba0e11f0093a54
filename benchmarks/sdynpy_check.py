"""Checks exported Universal Files with SDynPy. Run it with a Python that has `sdynpy` installed:

    QT_QPA_PLATFORM=offscreen python benchmarks/sdynpy_check.py FILE.uff...

It prints the node count, and the difference between SDynPy's synthesis and the file's measured FRFs at each
mode's peak, in the FRF in which that mode is strongest.
"""

import sys

import numpy as np
import sdynpy


def check_file(path: str) -> str:
    """Return one line with the file's node count and its peak errors."""
    datasets = sdynpy.uff.readuff(path)
    geometry, shapes = sdynpy.geometry.from_uff(datasets), sdynpy.shape.from_unv(datasets)
    summary = f"{path}: {geometry.node.size} nodes, {shapes.size} modes"
    if 58 not in datasets:
        return summary
    frfs = np.ravel(sdynpy.data.from_uff(datasets))
    measured, synthesised = [], []
    for frf in frfs:
        bins = np.abs(frf.abscissa[:, None] - shapes.frequency).argmin(axis=0)
        response, reference = frf.response_coordinate[np.newaxis], frf.reference_coordinate[np.newaxis]
        measured.append(frf.ordinate[bins])
        synthesised.append(shapes.compute_frf(frf.abscissa[bins], response, reference).ordinate.ravel())
    strongest = np.abs(measured).argmax(axis=0), np.arange(shapes.size)
    ratios = np.array(synthesised)[strongest] / np.array(measured)[strongest]
    magnitude_error_percent, error_percent = 100 * np.abs(np.abs(ratios) - 1), 100 * np.abs(ratios - 1)
    return (
        f"{summary}; peak magnitudes differ by at most {magnitude_error_percent.max():.1f} %, complex values "
        f"by {np.median(error_percent):.1f} % (median) and {error_percent.max():.1f} % (maximum)"
    )


if __name__ == "__main__":
    print("\n".join(map(check_file, sys.argv[1:])))

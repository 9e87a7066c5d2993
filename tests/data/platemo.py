"""Chooses the rows of platemo.npz. To rewrite that, run this with the folder of the whole files."""

import sys
from pathlib import Path

import numpy as np

EXCERPT = Path(__file__).with_suffix(".npz")
VALUE_ROWS = [0, 1, 22, 26, 30, 40]
FRONT_ROWS = 8
SCORED = ["zdt3_m2", "uf5_m2", "imop5_m3", "maf3_m10"]


def summary(front):
    return np.stack(
        [measure(front.astype(float), 0) for measure in (np.min, np.max, np.mean, np.std)]
    )


def extract(folder, whole=False):
    """The arrays of the excerpt, or the same with every row of the values and fronts."""
    problems, fronts, indicators = (
        np.load(Path(folder, f"{name}.npz")) for name in ("problems", "fronts", "indicators")
    )
    arrays = {}
    for key, front in fronts.items():
        rows = slice(None) if whole else VALUE_ROWS
        places = np.linspace(0, len(front) - 1, len(front) if whole else FRONT_ROWS).round()
        arrays |= {
            f"{key}/bounds": np.stack([problems[f"{key}/lower"], problems[f"{key}/upper"]]),
            f"{key}/x": problems[f"{key}/x"][rows],
            f"{key}/f": problems[f"{key}/f"][rows],
            f"{key}/front": front[places.astype(int)],
            f"{key}/front_size": np.array(len(front)),
            f"{key}/front_summary": summary(front),
        }
    for key in SCORED:
        scores = [indicators[f"{key}/{name}"] for name in ("igd_plus", "igd", "hv_exact")]
        arrays |= {f"{key}/set": indicators[f"{key}/f"], f"{key}/scores": np.array(scores)}
    return arrays


if __name__ == "__main__":
    np.savez_compressed(EXCERPT, **extract(sys.argv[1]))

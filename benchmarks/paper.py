"""The docs' tables of the paper's study: `scripts/bench paper [--write]`.

They are drawn from docs/results/summary.csv, which `argrde report` writes for that study.
"""

import numpy as np
import pandas as pd

from argrde_jax.experiments.study.comparison import MARKS, scientific, with_deviation
from argrde_jax.problems.suites import paper
from benchmarks.common import DOCS, publish, table

CORE, PLUS, ABLATED = "ar-rgdemo", "ar-rgdemo-plus", "ar-rgdemo-no-archive"
RIVALS = ["moead-de", "moead-frrmab", "moead-dyts", "moead-pas", "rpea", "spear", "maoea-igd"]
EIGHT = [CORE, *RIVALS]
INSTANCES = {f"{p}_m{m}" if p.startswith("maf") else p: (p, m) for p, m in paper.instances()}
SUMMARY = pd.read_csv(DOCS / "results" / "summary.csv").set_index(["score", "algorithm", "problem"])
SUMMARY = SUMMARY.sort_index()


def ours(algorithm: str, score: str = "igd_plus") -> pd.DataFrame:
    return SUMMARY.loc[score, algorithm].loc[list(INSTANCES)]


def published(algorithm: str, score: str = "igd_plus") -> pd.DataFrame:
    rows = {name: paper.published()[score, *key, algorithm] for name, key in INSTANCES.items()}
    return pd.DataFrame(rows, index=["mean", "std"]).T


def holds(algorithm: str) -> pd.Series:
    share, deviations = (1.05, 1) if algorithm == CORE else (1.25, 2)
    theirs = published(algorithm)
    return ours(algorithm)["mean"] <= share * theirs["mean"] + deviations * theirs["std"]


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def texts(frame: pd.DataFrame) -> list[str]:
    return list(map(with_deviation, frame["mean"], frame["std"]))


def columns(named: dict[str, object]) -> str:
    return table([["instance", *named], *zip(INSTANCES, *named.values(), strict=True)])


def tally(algorithm: str, score: str) -> str:
    return "/".join(str((ours(algorithm, score)["versus_baseline"] == k).sum()) for k in MARKS)


def reproduction() -> None:
    ratio = ours(CORE)["mean"] / published(CORE)["mean"]
    shown = {
        "IGD+": texts(ours(CORE)),
        "published IGD+": texts(published(CORE)),
        "holds": np.where(holds(CORE), "yes", "**no**"),
        "HV": texts(ours(CORE, "hv")),
        "published HV": texts(published(CORE, "hv")),
    }
    publish(
        "reproduction",
        f"{holds(CORE).sum()} of 51 instances hold. Our IGD+ over the published has a geometric "
        f"mean of {geometric_mean(ratio):.2f} and a median of {ratio.median():.2f}.\n\n"
        + columns(shown),
    )


def totals() -> None:
    first, their_first = (
        pd.DataFrame({a: source(a)["mean"] for a in EIGHT}).idxmin(axis=1)
        for source in (ours, published)
    )
    head = ["seeds", "holds", "IGD+ / published", "best IGD+", "below Ar-RGDEMO", "IGD+ tests"]
    rows = [["algorithm", *head, "HV tests"]]
    for name in [*EIGHT, "moead-de-cr0.3", ABLATED, PLUS]:
        below = str((ours(name)["mean"] < ours(CORE)["mean"]).sum())
        known = ["", "", ""]
        if name in EIGHT:
            below += f" ({(published(name)['mean'] < published(CORE)['mean']).sum()})"
            ratio = geometric_mean(ours(name)["mean"] / published(name)["mean"])
            best = f"{(first == name).sum()} ({(their_first == name).sum()})"
            known = [holds(name).sum(), f"{ratio:.2f}", best]
        against = (
            ["", "", ""] if name == CORE else [below, tally(name, "igd_plus"), tally(name, "hv")]
        )
        rows.append([name, ours(name)["runs"].min(), *known, *against])
    publish("totals", table(rows))


def departures() -> None:
    rows = [["algorithm", "misses", "below a third of the published mean"]]
    for name in RIVALS:
        ratio = ours(name)["mean"] / published(name)["mean"]
        parts = (ratio[~holds(name)], ratio[ratio < 1 / 3])
        rows.append([name, *(", ".join(f"{k} {v:.2g}" for k, v in p.items()) for p in parts)])
    publish("departures", table(rows))


def comparison() -> None:
    def cells(name: str) -> list[str]:
        found = ours(name)
        text = found["mean"].map(scientific) + " " + found["versus_baseline"].map(MARKS).fillna("")
        if name in EIGHT:
            text += " (" + published(name)["mean"].map(scientific) + ")"
        return list(text)

    publish("comparison", columns({name: cells(name) for name in [*RIVALS, "moead-de-cr0.3"]}))


def run_times() -> None:
    rows = [["instance", *EIGHT]]
    for label, key in INSTANCES.items():
        if ("runtime_s", *key, CORE) in paper.published():
            pairs = (
                (ours(a)["seconds_per_run"][label], paper.published()["runtime_s", *key, a][0])
                for a in EIGHT
            )
            rows.append([label, *(f"{a:.2f} ({b:.3g})" for a, b in pairs)])
    publish("run-times", table(rows))


def archive() -> None:
    rows = [["", "instances where the archive raises mean HV", "median gain"]]
    for label, source in (("ours", ours), ("published", published)):
        gain = source(CORE, "hv")["mean"] - source(ABLATED, "hv")["mean"]
        rows.append([label, (gain > 0).sum(), f"{gain.median():.1e}"])
    publish("archive", table(rows))


def variant() -> None:
    mean = ours(PLUS)["mean"]
    best = mean / pd.concat([published(a)["mean"] for a in EIGHT], axis=1).min(axis=1)
    ratio, own = mean / published(CORE)["mean"], mean / ours(CORE)["mean"]
    shown = {
        "IGD+": texts(ours(PLUS)),
        "/ best published": [f"**{v:.2f}**" if v >= 1 else f"{v:.2f}" for v in best],
        "/ published Ar-RGDEMO": [f"{v:.2f}" for v in ratio],
        "/ our `ar-rgdemo`": [f"{v:.2f}" for v in own],
        "HV": texts(ours(PLUS, "hv")),
    }
    own_best = mean / pd.concat([ours(a)["mean"] for a in EIGHT], axis=1).min(axis=1)
    bases = {
        "published Ar-RGDEMO": ratio,
        "our `ar-rgdemo`": own,
        "the best of the eight published means": best,
        "the best of our runs of those eight": own_best,
    }
    rows = [["its mean IGD+ over that of", "below 1 on", "median", "geometric mean", "worst"]]
    for label, values in bases.items():
        middle = f"{values.median():.2f}", f"{geometric_mean(values):.2f}"
        worst = f"{values.max():.1f} ({values.idxmax()})"
        rows.append([label, f"{(values < 1).sum()} of 51", *middle, worst])
    note = "A few instances pull the geometric means down. Below, losses are in bold."
    publish("variant", f"{table(rows)}\n\n{note}\n\n{columns(shown)}")


if __name__ == "__main__":
    for part in (reproduction, totals, departures, comparison, run_times, archive, variant):
        part()

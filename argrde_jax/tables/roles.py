"""What a column is for, as far as its name tells."""

import re

from argrde_jax.labels import plain
from argrde_jax.tables.lines import is_number

MAXIMIZE = "maximize_"  # before a name, it makes that of a column that marks the objective so
NUMBERED = re.compile(r"(f|obj|objective|values?)(\d+)")  # an objective's name, made `plain`

_ID = r"(id|no|nr|num|number|idx|index|name|label)?"
_ROLES = {
    "seed": rf"(random|rng)?seeds?{_ID}|randomstate",
    "run": (
        r"(run|rep|replica|replicate|replication|repeat|repetition|restart|execution|experiment|exp"
        r"|set|study|algorithm|algo|alg|method|solver|optimi[sz]er|sampler|tool|variant|approach"
        rf"|config|configuration|setting|problem|instance|benchmark|dataset|fold){_ID}"
    ),
    "trial": rf"trial{_ID}",
    "index": r"index|idx|number|row|unnamed\d+",
    "counter": rf"id|no|nr|(point|solution|individual|gen|generation|iter|iteration){_ID}",
    "violation": (
        r"(total|overall|sum|max)?(cv|(constraints?|constr|cons?)?viol(ations?)?)|infeasibility"
        r"|.*violations?\d*"
    ),
    "feasible": r"(is)?feas(ible)?|feasibility",
    "infeasible": r"(is)?infeasible",
    "constraints": r"(system|user)attrsconstraints?.*",  # Optuna's
    "state": r"(trial)?(state|status)",
}
_PATTERN = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _ROLES.items()))


def role_of(name: str) -> str | None:
    """One of the roles above, whatever the name's letter case, punctuation and unit."""
    found = _PATTERN.fullmatch(re.sub(r"[\W_]", "", plain(name)))
    return found and found.lastgroup


def is_telling(name: str) -> bool:
    """Whether a reader could take a variable of this name for something else."""
    return bool(role_of(name) or NUMBERED.fullmatch(plain(name)) or is_number(name))

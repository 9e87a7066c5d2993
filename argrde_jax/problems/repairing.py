"""TEMPORARY."""

from argrde_jax.problems.problem import evaluator_for


class Repair:
    of = staticmethod(lambda model, *_: evaluator_for(model.problem).repair())

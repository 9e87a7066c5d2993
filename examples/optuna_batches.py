"""Let Optuna choose hyperparameters, and try each batch of its trials in one sweep."""

import optuna

import argrde_jax as ar

RANGES = {
    "scale": optuna.distributions.FloatDistribution(0.1, 1),
    "crossover_rate": optuna.distributions.FloatDistribution(0, 1),
}

if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    problem = ar.get_problem("zdt1")
    # constant_liar keeps the trials of one batch apart.
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, constant_liar=True))
    for _ in range(4):
        trials = [study.ask(RANGES) for _ in range(8)]
        settings = [trial.params for trial in trials]
        result = ar.sweep(problem, ar.ArRGDEMO(), settings, 10_000, seeds=5, keep="scores")
        for trial, scores in zip(trials, result.scores, strict=True):
            study.tell(trial, scores.mean())
    print(f"IGD+ {study.best_value:.4f} at", study.best_params)

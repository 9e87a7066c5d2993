"""Where the coordinator listens."""

import jax
import pytest

import argrde_jax as ar

SLURM = {
    "SLURM_JOB_ID": "7", "SLURM_STEP_NODELIST": "node[3-4]", "SLURM_NTASKS": "2",
    "SLURM_PROCID": "0", "SLURM_LOCALID": "0",
}  # fmt: skip


@pytest.mark.parametrize(
    ("options", "variables", "host"),
    [
        ({"coordinator_address": "127.0.0.1:1234"}, {}, "127.0.0.1"),
        ({}, {"JAX_COORDINATOR_ADDRESS": "127.0.0.2:1234"}, "127.0.0.2"),
        ({}, SLURM, "node3"),
        ({"coordinator_bind_address": "127.0.0.3:1234"}, SLURM, "127.0.0.3"),
    ],
)
def test_the_coordinator_listens_on_its_own_address(options, variables, host, monkeypatch):
    given = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda **named: given.update(named))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    ar.join_cluster(**options)
    assert given["coordinator_bind_address"].partition(":")[0] == host

"""What the command needs from typer and click, of which some pairs of versions do not fit."""

import pytest

from argrde_jax import cli


@pytest.mark.parametrize("command", ["run", "sweep", "study", "report", "score"])
def test_a_missing_argument_is_named(command, capsys):
    assert cli.main([command]) == 2
    assert "error: Missing" in capsys.readouterr().err

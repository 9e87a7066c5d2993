"""What `scripts/oldest` reads from pyproject.toml, and where it refuses to install."""

import re
import runpy
import tomllib

import pytest
from cases import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "oldest"))


def test_every_lower_bound_is_pinned():
    project = {
        "dependencies": ["a >= 2.0, != 2.1", "b!=0.7", "c<3,>=1; python_version >= '3.12'"],
        "optional-dependencies": {"x": ["d[more]~=4.1", "e"], "y": ["d[more]~=4.1"]},
    }
    found = SCRIPT["pins"]({"build-system": {"requires": ["f>=1.25"]}, "project": project})
    assert found == ["a==2.0", "c==1; python_version >= '3.12'", "d[more]==4.1", "f==1.25"]


def test_the_projects_own_pins_hold_jax_to_one_version():
    found = SCRIPT["pins"](tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8")))
    assert len([pin for pin in found if re.match(r"jax[=[]", pin)]) == 1


@pytest.mark.parametrize("versions", [">2.0", "==2.*"])
def test_a_bound_that_names_no_version_is_refused(versions):
    with pytest.raises(SystemExit, match="use >="):
        SCRIPT["lower_bound"](versions)


def test_the_projects_own_environment_is_left_alone():
    with pytest.raises(SystemExit, match="must not be"):
        SCRIPT["environment"]((ROOT / ".venv").resolve(), "3.11")

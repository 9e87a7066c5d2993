"""Every public name says what it takes and gives, and has an example that runs."""

import doctest
import inspect
import re
import typing

import pytest

import argrde_jax as ar

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (ar, ar.ops, ar.parts, ar.indicators)
    for name in module.__all__
    if callable(getattr(module, name))
}
METHODS = {
    f"{name}.{method}": value
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for method, value in vars(kind).items()
    if inspect.isfunction(value) and re.search("Args:|Returns:", value.__doc__ or "")
}


def described(value):
    kinds = inspect.getmro(value) if inspect.isclass(value) else [value]
    text = "\n".join(inspect.cleandoc(kind.__doc__ or "") for kind in kinds)
    text = "\n".join(re.findall(r"^(?:Args|Attributes):(?:\n .*)+", text, re.M))
    return {
        name for line in re.findall(r"^    ([\w, ]+): ", text, re.M) for name in line.split(", ")
    }


def test_arguments_and_what_is_returned_are_described():
    assert "argrde_jax.Result.front" in METHODS
    for name, value in (PUBLIC | METHODS).items():
        if inspect.isclass(value) and issubclass(value, Exception):
            continue
        signature = inspect.signature(value)
        assert set(signature.parameters) - {"self"} <= described(value), name
        if not inspect.isclass(value):
            assert described(value) <= set(signature.parameters), name
            gives = signature.return_annotation not in (None, typing.NoReturn)
            assert ("Returns:" in value.__doc__) == gives, name


@pytest.mark.slow
@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>> " in PUBLIC[name].__doc__
    text = ar.__doc__ + "\n" + inspect.cleandoc(PUBLIC[name].__doc__)
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, None)
    assert doctest.DocTestRunner().run(test).failed == 0

"""The conda environment asks for what pyproject.toml does."""

import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
ENVIRONMENT = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_conda_supplies_python_and_every_dependency_of_the_package_the_notebooks_and_the_tests():
    extras = PROJECT["optional-dependencies"]
    python = f"python{PROJECT['requires-python']}"
    wanted = [python, *PROJECT["dependencies"], *extras["notebooks"], *extras["dev"], "pip"]
    assert sorted(each for each in ENVIRONMENT["dependencies"] if isinstance(each, str)) == sorted(wanted)


def test_all_comes_from_conda_forge_but_this_package():
    assert ENVIRONMENT["channels"] == ["conda-forge", "nodefaults"]
    assert [each for each in ENVIRONMENT["dependencies"] if isinstance(each, dict)] == [{"pip": ["--editable ."]}]

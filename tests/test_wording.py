"""A message names an option as its reader writes it: as a flag, or as a keyword in Python."""

import argparse
import ast
import inspect
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

import fpdask
from fpdask import FpdaskError, read_measurement
from fpdask.measurements.options import OPTIONS, checked_options
from fpdask.wording import at_the_command_line, option, option_values

PACKAGE = Path(fpdask.__file__).parent
COMMANDS = ("demo", "discover", "export", "simulate", "build", "index", "info")
FLAG = re.compile(r"(?<![\w<!-])--[a-z]")


@cache
def modules():
    """The syntax tree of each module outside the command line, by its path in the package."""
    paths = {path.relative_to(PACKAGE): path for path in PACKAGE.rglob("*.py")}
    return {
        name: ast.parse(path.read_text(encoding="utf-8"))
        for name, path in paths.items()
        if name.parts[0] not in ("cli", "wording.py")
    }


def calls(tree, *names):
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in found if getattr(call.func, "id", None) in names]


def spelled_flags(tree):
    """The lines of strings with a flag, but for docstrings and a wording for the command line."""
    exempt = [node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)]
    exempt = [node for node in exempt if isinstance(node, ast.Constant)]
    for call in calls(tree, "for_reader"):
        (wording,) = (each.value for each in call.keywords if each.arg == "command_line")
        exempt += ast.walk(wording)
    strings = set(ast.walk(tree)) - set(exempt)
    strings = [node for node in strings if isinstance(getattr(node, "value", None), str)]
    return sorted(node.lineno for node in strings if FLAG.search(node.value))


def test_a_spelled_flag_is_found():
    source = '"""--a"""\nfor_reader(command_line="--b", python="--c")\nprint(f"{1} --d", "<!--e")'
    assert spelled_flags(ast.parse(source)) == [2, 3]


def test_no_message_outside_the_command_line_spells_a_flag():
    assert not [f"{name}:{at}" for name, tree in modules().items() for at in spelled_flags(tree)]


def public_keywords():
    public = [getattr(fpdask, name) for name in fpdask.__all__]
    classes = [each for each in public if inspect.isclass(each)]
    methods = [getattr(each, name) for each in classes for name in vars(each) if name[0] != "_"]
    functions = filter(inspect.isroutine, public + methods)
    keywords = {name for each in functions for name in inspect.signature(each).parameters}
    return keywords | set(OPTIONS)  # which read_measurement takes


def flags():
    found = set()
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"fpdask.cli.{command}").add_arguments(parser)
        found |= set(re.findall(r"--[a-z][a-z-]*", parser.format_help()))
    return found


def named_options():
    """The place, the keyword and the literal values of each option that a message names."""
    for name, tree in modules().items():
        for call in calls(tree, "option", "option_values"):
            keyword, *values = call.args
            values = [each for value in values for each in getattr(value, "elts", [value])]
            literals = [value.value for value in values if isinstance(value, ast.Constant)]
            if isinstance(keyword, ast.Constant):
                yield f"{name}:{call.lineno}", keyword.value, literals


def test_every_option_that_is_named_is_a_keyword_and_a_flag():
    named, keywords, known_flags = list(named_options()), public_keywords(), flags()
    assert len(named) > 100
    assert not [(place, keyword) for place, keyword, _ in named if keyword not in keywords]
    with at_the_command_line():
        assert not [(place, word) for place, word, _ in named if option(word) not in known_flags]


def test_the_reader_takes_every_value_that_a_message_suggests():
    suggested = {(k, v) for _, k, values in named_options() for v in values if k in OPTIONS}
    assert ("zero", "off") in suggested
    for keyword, value in suggested:
        assert getattr(checked_options({keyword: value}), keyword) == value


def test_no_option_is_worded_on_import_before_the_reader_is_known():
    worded = ("option", "option_values", "for_reader", "named_file")
    for name, tree in modules().items():
        deferred = [n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.Lambda)]
        inside = {call for function in deferred for call in calls(function, *worded)}
        assert set(calls(tree, *worded)) <= inside, name


def test_values_to_choose_from_are_written_for_each_reader():
    assert option_values("zero", ["auto", "on", "off"]) == '`zero="auto"`, `"on"` or `"off"`'
    with at_the_command_line():
        assert option_values("zero", ["auto", "on", "off"]) == "--zero auto, on or off"


def test_one_mistake_is_answered_with_a_flag_or_with_a_keyword(cli, tmp_path):
    (path := tmp_path / "a.csv").write_text("Strain,Force (N)\n0,0\n0.1,1\n0.2,2\n")
    assert "with --area MM2." in cli("discover", f"uniaxial={path}").err
    with pytest.raises(FpdaskError, match=r"with `area=`\.$"):
        read_measurement(uniaxial=path)

"""What users can write against: the public names, the GRC blocks and the command line.

`./run python tests/support/surface.py` prints it, in the form of tests/stored/v1/surface.json.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import yaml
from gnuradio import mamimo
from gnuradio.mamimo import cli


def _parameters(function):
    def shown(default):
        return repr(list(default) if isinstance(default, tuple) else default)

    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={shown(p.default)}")
        for p in inspect.signature(function).parameters.values()
    ]


def _python():
    for name in dir(mamimo):
        value = getattr(mamimo, name)
        if not inspect.isclass(value):
            yield name, _parameters(value)
            continue
        yield name, _parameters(value.__init__)
        if dataclasses.is_dataclass(value):
            yield from ((f"{name}.{field.name}", []) for field in dataclasses.fields(value))
        for base in reversed(value.__mro__):
            for key, member in vars(base).items():
                if base.__module__.startswith(mamimo.__name__) and not key.startswith("_"):
                    yield f"{name}.{key}", _parameters(member) if callable(member) else []


def _blocks():
    for path in sorted(Path(mamimo.__file__).with_name("grc").glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        found = []
        for p in block.get("parameters", []):
            found += [f"{p['id']}: {p.get('dtype')} = {p.get('default')}"]
            found += [f"{p['id']} may be {option}" for option in p.get("options", [])]
        for side in ("inputs", "outputs"):
            for index, port in enumerate(block.get(side, [])):
                found.append(f"{side} {port['domain']} {port.get('id', index)}")
        yield block["id"], found


def _commands():
    actions = cli._parser()._actions
    commands = next(a for a in actions if isinstance(a, argparse._SubParsersAction)).choices
    for name, own in [("", actions), *((n, p._actions) for n, p in commands.items())]:
        yield name, [flag for action in own for flag in action.option_strings]


def surface():
    return {"python": dict(_python()), "grc": dict(_blocks()), "commands": dict(_commands())}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))

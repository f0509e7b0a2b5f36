"""What was released keeps working. The snapshot is that of the release: never regenerate it."""

import argparse
import inspect
import json
import math
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest

from cbf_safety_filter import Certificate, Pipeline, SafetyFilter
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.nodes.parameters import NODE_SETTINGS
from cbf_safety_filter.resources import config_path, data_directory

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASED = json.loads((FIXTURES / "interface_v1.json").read_text())


def arguments(function):
    return inspect.signature(function).parameters


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_public_name_keeps_its_members_and_arguments(name):
    module, _, attribute = name.rpartition(".")
    found = getattr(import_module(module), attribute)
    for member, before in RELEASED["python"][name].items():
        target = getattr(found, member) if member else found
        if before is not None:
            now = arguments(target)
            assert list(now)[: len(before)] == before, member
            assert all(now[new].default is not inspect._empty for new in list(now)[len(before) :])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"cbf_safety_filter.cli.{command.replace('-', '_')}").add_arguments(parser)
    assert set(RELEASED["flags"][command]) <= set(parser._option_string_actions)


@pytest.mark.parametrize("words", RELEASED["json"])
def test_a_command_keeps_its_json_keys(capsys, words):
    main([*words.format(fixtures=FIXTURES).split(), "--json"])
    assert set(RELEASED["json"][words]) <= set(json.loads(capsys.readouterr().out))


@pytest.mark.parametrize("name", RELEASED["messages"])
def test_a_message_keeps_exactly_its_fields(name):
    lines = (data_directory("msg") / f"{name}.msg").read_text().splitlines()
    declared = [" ".join(line.partition("#")[0].split()) for line in lines]
    assert list(filter(None, declared)) == RELEASED["messages"][name]


@pytest.mark.parametrize("node", RELEASED["parameters"])
def test_a_node_keeps_its_parameters(node):
    names = {item.name for group in NODE_SETTINGS[node] for item in fields(group)}
    assert set(RELEASED["parameters"][node]) <= names


def test_a_version_1_certificate_keeps_its_checksum_and_gives_the_same_inputs():
    certificate = Certificate.load(config_path("crazyflie_sim.cert"))
    assert certificate.checksum == RELEASED["checksum"]
    safe, loop = SafetyFilter.from_certificate(certificate), Pipeline(certificate)
    for step, (direct, looped) in enumerate(RELEASED["inputs"]):
        t = step / 100
        z, v, wish = 1.2 - 0.55 * math.sin(t), -0.55 * math.cos(t), 0.03 * math.sin(9 * t)
        assert safe([z, v], wish).u[0] == pytest.approx(direct, abs=1e-12)
        assert loop.step(t, z, wish).u[0] == pytest.approx(looped, abs=1e-12)

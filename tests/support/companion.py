"""Generates flowgraphs as GNU Radio Companion does, and runs them."""

import os
import subprocess
import sys

PLATFORM = """
import inspect, sys
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
given = dict(name="", prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0"))
if "install_prefix" in inspect.signature(Platform.Config).parameters:
    given["install_prefix"] = gr.prefix()
platform = Platform(**given)
platform.build_library()
"""
GENERATE = """
for path in sys.argv[1:]:
    graph = platform.make_flow_graph(path)
    graph.rewrite()
    graph.validate()
    if graph.is_valid():
        platform.Generator(graph, ".").write()
    else:
        open(path + ".errors", "w").write(str(graph.get_error_messages()))
"""


def python(folder, *arguments):
    env = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr


def generate(folder, *paths):
    python(folder, "-c", PLATFORM + GENERATE, *paths)

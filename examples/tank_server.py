"""Serve a model over UM-Bridge, for `examples/tank.toml`: a tank that drains in proportion to what it holds.

Its inputs are the rate and the first volume. It takes `steps` Euler steps over one unit of time, and returns the
volume that is left and the mean volume.

Usage: pip install umbridge && python examples/tank_server.py [PORT]
"""

import functools
import sys
from typing import Any

import umbridge
from aiohttp import web


class Tank(umbridge.Model):
    def get_input_sizes(self, config: dict[str, Any]) -> list[int]:
        return [2]

    def get_output_sizes(self, config: dict[str, Any]) -> list[int]:
        return [2]

    def supports_evaluate(self) -> bool:
        return True

    def __call__(self, parameters: list[list[float]], config: dict[str, Any]) -> list[list[float]]:
        (rate, volume), steps = parameters[0], config["steps"]
        mean = 0.0
        for _ in range(steps):
            mean += volume / steps
            volume -= rate * volume / steps
        return [[volume, mean]]


if __name__ == "__main__":
    # `serve_models` has no option for the host, and would listen on every interface.
    web.run_app = functools.partial(web.run_app, host="127.0.0.1")
    umbridge.serve_models([Tank("tank")], int(sys.argv[1]) if len(sys.argv) > 1 else 4242)

"""The server's settings, each from its flag or else from the environment."""

import argparse
import ipaddress
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import configargparse

from lithogen._version import __version__


@dataclass(frozen=True)
class Settings:
    model: list[str] | None
    model_dir: Path | None
    reload_seconds: int
    backend: str
    host: str
    port: int
    grace_seconds: int
    stall_seconds: int
    tls_cert: Path | None
    tls_key: Path | None
    tls_client_ca: Path | None
    token_file: Path | None
    insecure: bool
    trust_studies: bool
    max_calls: int
    max_processes: int
    max_cells: int
    max_wells: int
    max_soft_points: int
    max_realizations: int
    max_steps: int
    max_prepare_seconds: int
    max_unpacked_mib: int
    max_process_mib: int
    max_request_mib: int
    metrics_host: str
    metrics_port: int | None
    log_level: str


def parse(argv: Sequence[str] | None) -> Settings:
    parser = configargparse.ArgumentParser(
        prog="lithogen-serve",
        description="Serve realizations over gRPC.",
        epilog="Each option can also come from the environment: --max-calls is "
        "LITHOGEN_SERVE_MAX_CALLS. Write several models there as [a, b]. A flag wins.",
        auto_env_var_prefix="LITHOGEN_SERVE_",
        add_env_var_help=False,
        allow_abbrev=False,
    )
    port, default = _whole(0, 65535), " (default: %(default)s)"
    add = parser.add_argument
    add("--version", action="version", version=f"lithogen {__version__}")
    add("--model", nargs="+", action="extend", metavar="NAME|DIR", help="default: all bundled")
    add("--model-dir", type=Path, metavar="DIR", help="serve the models that are put in DIR")
    add("--reload-seconds", type=_whole(0), default=5, metavar="S",
        help="how often to look for changed models, certificates and tokens; with 0, only on "
        "SIGHUP" + default)  # fmt: skip
    add("--backend", default="auto", metavar="NAME", help="see `lithogen info`" + default)
    add("--host", type=_host, default="127.0.0.1", metavar="H", help="an IP address" + default)
    add("--port", type=port, default=50051, metavar="P", help="0 takes a free one" + default)
    add("--grace-seconds", type=_whole(0), default=25, metavar="S",
        help="how long running calls get after SIGTERM" + default)  # fmt: skip
    add("--stall-seconds", type=_whole(1), default=300, metavar="S",
        help="how long a caller may leave its call unsent or unread" + default)  # fmt: skip

    add = parser.add_argument_group("access").add_argument
    add("--tls-cert", type=Path, metavar="PEM", help="the server's certificate chain")
    add("--tls-key", type=Path, metavar="PEM", help="its private key")
    add("--tls-client-ca", type=Path, metavar="PEM", help="demand client certificates from these")
    add("--token-file", type=Path, metavar="FILE", help="demand one of this file's tokens")
    add("--insecure", action="store_true", help="allow an unprotected address beyond loopback")
    add("--trust-studies", action="store_true",
        help="run studies beyond loopback even where the kernel cannot confine them")  # fmt: skip

    add = parser.add_argument_group("limits").add_argument
    for name, value, meaning in (
        ("calls", 64, "calls at once, drawing or waiting their turn"),
        ("processes", 8, "studies and steps of history matching that run at once"),
        ("cells", 2**24, "cells in a grid"),
        ("wells", 20_000, "rows of wells"),
        ("soft-points", 200_000, "rows of soft data"),
        ("realizations", 1_000_000, "realizations in a call"),
        ("steps", 100_000, "steps for one realization"),
        ("prepare-seconds", 600, "processor time for reading and preparing a request"),
        ("unpacked-mib", 512, "a packed corner-point grid, at 32 bytes a cell"),
        ("process-mib", 8192, "the memory of a study or a step of history matching"),
    ):
        add(f"--max-{name}", type=_whole(1), default=value, metavar="N", help=meaning + default)
    add("--max-request-mib", type=_whole(1, 2047), default=256, metavar="N",
        help="a request's size" + default)  # fmt: skip

    add = parser.add_argument_group("monitoring").add_argument
    add("--metrics-port", type=port, metavar="P", help="serve Prometheus metrics (default: off)")
    add("--metrics-host", type=_host, default="127.0.0.1", metavar="H", help="their IP" + default)
    add("--log-level", choices=("info", "warning", "error"), default="info", help=default.strip())
    return Settings(**vars(parser.parse_args(None if argv is None else list(argv))))


def _whole(least: int, most: int = 2**31 - 1) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return read


def _host(text: str) -> str:
    # Given a name with several addresses, gRPC binds those it can and hides a port in use.
    try:
        return "127.0.0.1" if text == "localhost" else str(ipaddress.ip_address(text.strip("[]")))
    except ValueError:
        raise argparse.ArgumentTypeError("give an IP address, such as 127.0.0.1") from None

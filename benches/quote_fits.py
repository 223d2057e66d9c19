"""Times fits to the 2019 S&P 500 quotes, through the command line and a server of their own."""

import csv
import itertools
import json
import math
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

RATE = 0.023
HISTORY = f"--from 2017-01-03 --to 2019-07-17 --rate {RATE} --calendar XNYS".split()
SCREEN = "--parity-forwards --out-of-the-money --max-days 100 --min-moneyness 0.9 --max-moneyness 1.1".split()


@contextmanager
def serving(garchd: Path, *flags: str) -> Iterator[tuple[str, Path]]:
    """A new server's address, and the file that tells of its memory."""
    with tempfile.TemporaryDirectory() as directory:
        command = [str(garchd), "serve", "--listen", "127.0.0.1:0", *flags]
        with subprocess.Popen(command, cwd=directory, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
            try:
                assert server.stdout is not None
                yield server.stdout.readline().decode().split()[-1], Path(f"/proc/{server.pid}/status")
            finally:
                server.terminate()


def megabytes(status: Path, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", status.read_text())[0]) / 1024


def fit(garchd: Path, closes: Path, quotes: Path, *flags: str) -> tuple[str, float, float]:
    """The response as JSON, the seconds that it took, and the server's peak memory."""
    with serving(garchd) as (address, status):
        command = [str(garchd), "calibrate", "--json", "--closes", str(closes), "--quotes", str(quotes), *HISTORY]
        start = time.perf_counter()
        response = subprocess.run([*command, "--server", address, *flags], check=True, text=True, capture_output=True)
        return response.stdout, time.perf_counter() - start, megabytes(status, "VmHWM")


def write_panels(garchd: Path, closes: Path, quotes: Path, directory: Path) -> int:
    """Writes the quotes that pass the screen as `x1.csv`, and ten rescaled copies as `x10.csv`. Gives their number."""
    response, _, _ = fit(garchd, closes, quotes, *SCREEN, "--family", "constant", "--residuals")
    residuals = json.loads(response)["residuals"]
    with quotes.open() as file:
        chains = [list(rows) for _, rows in itertools.groupby(csv.DictReader(file), lambda row: row["date"])]
    for copies in [1, 10]:
        with (directory / f"x{copies}.csv").open("w") as file:
            writer = csv.writer(file)
            writer.writerow(["date", "expiry", "type", "strike", "bid", "ask", "spot", "yield"])
            for copy, residual in itertools.product(range(copies), residuals):
                row = chains[residual["chain"]][residual["quote"]]
                years = (date.fromisoformat(row["expiry"]) - date.fromisoformat(row["date"])).days / 365
                carry = RATE - math.log(residual["forward"] / float(row["spot"])) / years
                prices = [float(row[column]) * (1 + copy / 1000) for column in ["strike", "bid", "ask", "spot"]]
                writer.writerow([row["date"], row["expiry"], row["type"], *prices, carry])
    return len(residuals)

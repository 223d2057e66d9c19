"""Runs garchd's benchmarks and its peers from PyPI on one core, and prints the ratios.

python benches/peers.py closes_sp500.csv
"""

import argparse
import csv
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arch
import hngoption
import numpy as np
import QuantLib as ql
import scivol
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
TODAY = ql.Date(2, 1, 2025)
PATH_STEPS = 102_400 * 126
Returns = NDArray[np.float64]


def seconds(work: Callable[[], object], calls: int = 1, repeats: int = 5) -> float:
    """The median time of one call, which is what criterion's figure is too."""
    return statistics.median(timeit.repeat(work, number=calls, repeat=repeats)) / calls


def flat(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def put(engine: Any, days: int, american: bool = False) -> Any:
    exercise = ql.AmericanExercise(TODAY, TODAY + days) if american else ql.EuropeanExercise(TODAY + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), exercise)
    option.setPricingEngine(engine)
    return option


def quantlib_seconds() -> dict[str, float]:
    ql.Settings.instance().evaluationDate = TODAY
    market = (flat(0.06), flat(0.0), ql.QuoteHandle(ql.SimpleQuote(100.0)))
    heston = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*market, 0.0225, 4.0, 0.0225, 0.3, -0.7)))
    gjr = ql.GJRGARCHProcess(*market, 2e-4, 2e-6, 0.024, 0.93, 0.059, 0.1, 365)
    simulation = ql.MCEuropeanGJRGARCHEngine(gjr, "pr", timeSteps=126, requiredSamples=10_000, seed=1)
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    )
    black_scholes = ql.BlackScholesMertonProcess(market[2], market[1], market[0], volatility)

    def least_squares(training: int) -> float:
        sizes = {"timeSteps": 126, "requiredSamples": 20_000, "nCalibrationSamples": training}
        engine = ql.MCAmericanEngine(black_scholes, "pr", seed=1, **sizes)
        return seconds(put(engine, 182, american=True).recalculate, repeats=3)

    return {
        "heston": seconds(put(heston, 145).recalculate, calls=2000),
        "path step": seconds(put(simulation, 126).recalculate) / (10_000 * 126),
        "american": least_squares(20_000),
        "american, short training": least_squares(2048),
    }


def run_criterion(returns: Returns) -> dict[str, float]:
    """Runs the benchmarks, and gives the log-likelihoods that they print."""
    with tempfile.NamedTemporaryFile("w") as file:
        np.savetxt(file.name, returns)
        environment = {**os.environ, "BENCH_RETURNS": file.name}
        command = ["cargo", "bench", "--quiet", "--bench", "headline"]
        output = subprocess.run(command, cwd=ROOT, env=environment, check=True, text=True, capture_output=True).stdout
    return {name: float(value) for name, value in re.findall(r"log-likelihood (\w+) (\S+)", output)}


def ours(benchmark: str) -> float:
    estimates = json.loads((TARGET / "criterion" / benchmark / "new" / "estimates.json").read_text())
    return float(estimates["median"]["point_estimate"]) * 1e-9


def duration(value: float) -> str:
    scale, unit = next(pair for pair in [(1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-12, "")] if value >= pair[0])
    return f"{value / scale:.3g} {unit}" if unit else f"{value * 1e9:.3g} ns"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |")


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def print_pricing(peers: dict[str, float]) -> None:
    variance = 0.15**2 / 252
    hn = seconds(lambda: hngoption.HNC(1.32e-6, 0.589, 421.39, 5.02e-6, 0.205, variance, 100, 100, 0.06 / 252, 100, 1))
    heston, american = ("`AnalyticHestonEngine`", peers["heston"]), ("`MCAmericanEngine`", peers["american"])
    short = ("The same, with its rule from 2,048 paths", peers["american, short training"])
    step = ("`MCEuropeanGJRGARCHEngine`", peers["path step"])
    header("Work", "garchd", "Peer", "Peer's time", "Ratio", "Target")
    for work, own, (peer, theirs), target in [
        ("100-day Heston-Nandi price, new model", ours("quote/fourier-uncached"), heston, 1),
        ("The same", ours("quote/fourier-uncached"), ("`hngoption`", hn), ""),
        ("Cached Heston-Nandi price", ours("quote/fourier-cached"), heston, 20),
        ("Cached NGARCH price, European", ours("quote/european-cached"), heston, 20),
        ("Cached NGARCH price, American", ours("quote/american-cached"), heston, 20),
        ("One GJR path-step", ours("simulation/gjr-normal") / PATH_STEPS, step, 100),
        ("NGARCH put by least squares", ours("american/least-squares"), american, 30),
        ("The same", ours("american/least-squares"), short, ""),
        ("100 American puts on the grid, new model", ours("american/grid-chain"), american, 20),
    ]:
        row(work, duration(own), peer, duration(theirs), f"{theirs / own:,.1f}", target)


def print_fit(name: str, returns: Returns, likelihood: float, options: dict[str, Any], kernel: Any) -> None:
    def by_arch() -> Any:
        return arch.arch_model(100 * returns, **options).fit(disp="off")

    # scivol's fast kernels have no mean, so it is given centred returns and one parameter fewer.
    def by_scivol() -> Any:
        return (kernel(1, 1) + scivol.Normal()).fit(100 * (returns - returns.mean()))

    own, to_decimals = ours(f"fit/{name}"), len(returns) * np.log(100)
    cells = [f"{duration(own)} ({likelihood:.2f})"]
    for fit in [by_arch, by_scivol] if kernel else [by_arch]:
        theirs = seconds(fit, repeats=9)
        reached = fit().loglikelihood if fit is by_arch else fit().log_likelihood
        cells += [f"{duration(theirs)} ({reached + to_decimals:.2f})", f"{theirs / own:.1f}"]
    row(name.upper(), *(cells + ["", ""])[:5])


def print_fits(returns: Returns, likelihoods: dict[str, float]) -> None:
    header("Fit", "garchd", "`arch`", "Ratio", "`scivol`", "Ratio")
    print_fit("garch", returns, likelihoods["garch"], {"vol": "GARCH"}, scivol.GARCH)
    print_fit("gjr", returns, likelihoods["gjr"], {"vol": "GARCH", "o": 1}, scivol.GJRGARCH)
    print_fit("egarch", returns, likelihoods["egarch"], {"vol": "EGARCH", "o": 1}, scivol.EGARCH)
    print_fit("figarch", returns, likelihoods["figarch"], {"vol": "FIGARCH"}, None)


def print_scaling() -> None:
    header("Million path-steps a second", "Normal", "GED")
    for directory in sorted((TARGET / "criterion" / "simulation").glob("*-normal")):
        family = directory.name.removesuffix("-normal")
        row(f"`{family}`", *(f"{PATH_STEPS / ours(f'simulation/{family}-{z}') / 1e6:.0f}" for z in ["normal", "ged"]))
    header("Filter", "The history", "Ten times the history", "Ratio")
    for family in ["ngarch", "figarch"]:
        once, tenfold = ours(f"filter/{family}-x1"), ours(f"filter/{family}-x10")
        row(family.upper(), duration(once), duration(tenfold), f"{tenfold / once:.1f}")


def idle_megabytes() -> float:
    with tempfile.TemporaryDirectory() as directory:
        command = [str(TARGET / "release" / "garchd"), "serve", "--demo", "--listen", "127.0.0.1:0"]
        with subprocess.Popen(command, cwd=directory, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
            time.sleep(2)
            resident = subprocess.check_output(["ps", "-o", "rss=", "-p", str(server.pid)])
            server.terminate()
    return int(resident) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("closes", type=Path, help="a date,close file; 1999 to 2018 is fitted")
    with parser.parse_args().closes.open() as file:
        closes = [float(line["close"]) for line in csv.DictReader(file) if "1999" <= line["date"] < "2019"]
    returns = np.diff(np.log(closes))

    subprocess.run(["cargo", "bench", "--quiet", "--bench", "headline", "--no-run"], cwd=ROOT, check=True)
    megabytes = idle_megabytes()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    peers = quantlib_seconds()
    likelihoods = run_criterion(returns)
    print_pricing(peers)
    print_fits(returns, likelihoods)
    print_scaling()
    print(f"\nAn idle server with the demo underlyings holds {megabytes:.0f} MB.")


if __name__ == "__main__":
    main()

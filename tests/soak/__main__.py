"""`make soak`: a simulated year, then an audit. Exits with 1 if the audit finds anything."""

import argparse
import logging
import sys
import tempfile

from daq.cli.common import progress_bar
from tests.soak.audit import audit
from tests.soak.year import START, bad_luck, live_through, soak_stand
from tests.support.postgresql import Cluster
from tests.support.stands import simulated


def soak(folder, cluster, days, seed, *, faults_per_day=4, every_days=10, on_day=lambda day: None):
    stand = soak_stand(folder, cluster.new_database())
    faults = bad_luck(stand, days, seed, faults_per_day)
    with simulated(stand, START, sky="climate", seed=seed, faults=faults, log=True) as (clock, rig):
        history = live_through(rig, clock, cluster, days, seed, every_days, on_day)
        history.faults = len(faults)
        return audit(stand, rig, history, days)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder, Cluster() as cluster, progress_bar("Soaking", arguments.days) as show:
        figures, findings = soak(folder, cluster, arguments.days, arguments.seed, on_day=show)
    for name, value in (figures | findings).items():
        print(f"{name}: {value}")
    sys.exit(any(findings.values()))

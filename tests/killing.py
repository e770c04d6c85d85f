"""Processes that send themselves SIGKILL just before a chosen change to a store's files.

An order is a file `orders/<role> <place>` that holds a number: the process of that role dies before its so-manieth
change in that place, and first moves the order to `kills/`. A place is a group, or INPUTS within a transaction.
"""

import collections
import contextlib
import json
import os
import signal
import sys
import uuid
from pathlib import Path

from distributed import WorkerPlugin

import hazardgrid as hg
from hazardgrid.pipeline import run

INPUTS = "inputs"


def order_file(folder, role, place):
    return folder / "orders" / f"{role} {place}".replace("/", "~")


def obey_orders(folder, role):
    """Returns the number of changes in each place, as it grows."""
    changes, since_order = collections.Counter(), collections.Counter()

    def hook(event, arguments):
        if event not in ("os.rename", "os.link", "os.remove", "os.rmdir"):
            return
        store, inside, key = str(arguments[event in ("os.rename", "os.link")]).partition(".zarr/")
        if not inside or key.startswith(".lock"):
            return
        in_block = event == "os.rename" and key.count("/") > 1 and not Path(f"{store}.zarr/.staged").exists()
        place = key.rsplit("/", 2)[0] if in_block and "/c." in key else INPUTS
        changes[place] += 1
        with contextlib.suppress(FileNotFoundError):
            order = order_file(folder, role, place)
            since_order[place, text := order.read_text()] += 1
            if since_order[place, text] >= int(text.split()[0]):
                order.rename(folder / "kills" / f"{order.name} {uuid.uuid4().hex}")
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
    return changes


class Obedient(WorkerPlugin):
    def __init__(self, folder):
        self.folder = folder

    def setup(self, worker):
        obey_orders(self.folder, "worker")


def coordinate(folder, verb, given, store, scheduler):
    """One command, in a process of its own. If it lives, it leaves the count of its changes."""
    run.warm_up = lambda *_, **__: None  # the workers load their own kernels, and this saves a second a kill
    changes = obey_orders(folder, "coordinator")
    getattr(hg, verb)(given, store, scheduler=scheduler)
    (folder / "changes.json").write_text(json.dumps(changes))

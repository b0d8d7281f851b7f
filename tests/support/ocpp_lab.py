"""The gateway's rules and mock chargers, joined in memory and on a virtual clock.

A `Lab` is driven either by a test that plays the plant (`Bench`), or by a whole run (`run_whole`).
"""

import contextlib
import json
import os
import socket
import subprocess
from collections import defaultdict, deque

import ocpp_packages  # noqa: F401
from harness import BUILD, Run

from gridparley.channel import Channel
from gridparley.gateway.context import Charger
from gridparley.gateway.mock.charger import MockCharger
from gridparley.gateway.mock.hardware import Options
from gridparley.gateway.rules import Gateway
from gridparley.gateway.server import PING_S, PONG_S

EPOCH_S = 1_800_000_000.4  # the Unix time at which the virtual clock reads 0
TICK_S = 0.25
VERSIONS = ("1.6", "2.0.1")


class Wire:
    """The gateway's end of one link."""

    def __init__(self, lab, identity):
        self.lab, self.identity, self.is_dead = lab, identity, False

    def send(self, text):
        self.lab.sent[self.identity].append(json.loads(text))
        self.lab.in_flight.append((self, False, text))

    def close(self, reason):
        self.is_dead = True


class Lab:
    def __init__(self, options):
        """`options` has each mock's, by its identity."""
        self.now_s, self.gateway = 0.0, None
        self.records, self.sent = [], defaultdict(list)
        self.mocks = {
            identity: MockCharger(identity, it, EPOCH_S, self.records.append)
            for identity, it in options.items()
        }
        self.wires, self.in_flight, self.unplugged = {}, deque(), set()
        self.drawn = []  # the time, and each charger's true power
        self.script = []

    def at(self, time_s, action):
        self.script = sorted([*self.script, (time_s, action)], key=lambda it: it[0])

    def cut(self, identity, is_noticed=True):
        """The link stays down until `mend`. The gateway may learn of it only from a ping."""
        self.unplugged.add(identity)
        if wire := self.wires.pop(identity, None):
            wire.is_dead = True
            self.mocks[identity].disconnect()
            self.at(self.now_s + (0 if is_noticed else PING_S + PONG_S), lambda: self.notice(wire))

    def notice(self, wire):
        if self.gateway:
            self.gateway.disconnect(wire.identity, wire, "its link was lost", self.now_s)

    def mend(self, identity):
        self.unplugged.discard(identity)

    def kill_gateway(self):
        self.gateway, unplugged = None, set(self.unplugged)
        for identity in self.mocks:
            self.cut(identity)
        self.unplugged = unplugged

    def deliver(self):
        while self.in_flight:
            wire, is_to_gateway, text = self.in_flight.popleft()
            if wire.is_dead:
                continue
            if is_to_gateway:
                self.gateway.receive(wire.identity, wire, text, self.now_s)
            else:
                self.mocks[wire.identity].receive(text)

    def tick(self, now_s):
        self.now_s = now_s
        while self.script and self.script[0][0] <= now_s:
            self.script.pop(0)[1]()
        for identity, mock in self.mocks.items():
            may_dial = self.gateway and self.gateway.has_resumed and identity not in self.unplugged
            if may_dial and identity not in self.wires:
                wire = self.wires[identity] = Wire(self, identity)
                self.gateway.connect(identity, wire, f"ocpp{mock.options.version}", now_s)
                mock.connect(lambda text, wire=wire: self.in_flight.append((wire, True, text)))
            mock.tick(EPOCH_S + now_s)
        self.deliver()
        self.drawn.append((now_s, {name: it.hardware.kw for name, it in self.mocks.items()}))

    def catch_up(self, now_s):
        while self.now_s + TICK_S <= now_s + 1e-9:
            self.tick(self.now_s + TICK_S)

    def kw_at(self, identity, time_s):
        return next(kw[identity] for at_s, kw in self.drawn if at_s >= time_s)

    def peak_kw(self, from_s, to_s=float("inf")):
        return max(sum(kw.values()) for at_s, kw in self.drawn if from_s <= at_s <= to_s)

    def calls(self, identity, action):
        return [it[3] for it in self.sent[identity] if it[0] == 2 and it[2] == action]

    def recorded(self, event):
        return [it for it in self.records if it["event"] == event]


class Bench(Lab):
    """The test is the plant. The run's time is the virtual clock's."""

    def __init__(self, options, step_s=60, interval_s=10, **charger):
        super().__init__(options)
        self.step_s = step_s
        self.start = {
            "step_s": step_s,
            "gateway": {"meter_interval_s": interval_s, "keeps_profiles": False, "wait_s": 30},
            "chargers": [
                vars(Charger(it, it, **{"phases": own.phases, "fallback_kw": 2.3, **charger}))
                for it, own in options.items()
            ],
        }
        self.states, self.log, self.drives, self.end = {}, defaultdict(list), [], None
        self.restart()

    def restart(self):
        self.kill_gateway()
        self.gateway = Gateway(self.start, self.now_s, EPOCH_S + self.now_s)
        self.drive(resumes=True, resumed=list(self.states.values()))
        self.poll()

    def drive(self, **fields):
        usual = {"resumes": False, "orders": [], "is_running": True, "run_minus_gateway_s": 0}
        self.drives.append(usual | fields)

    def poll(self):
        request = {"now_s": self.now_s, "drives": self.drives, "has_joined": False, "end": self.end}
        self.reply, self.drives = self.gateway.poll(request), []
        json.dumps(self.reply, allow_nan=False)
        for state in self.reply.get("metered", {}).get("states", []):
            self.states[self.start["chargers"][state["charger"]]["identity"]] = state
        for table, rows in self.reply["log"].items():
            self.log[table] += rows
        self.deliver()

    def tick(self, now_s):
        super().tick(now_s)
        if self.gateway:
            self.poll()

    def until(self, time_s):
        self.catch_up(time_s)
        assert not self.recorded("invalid")
        return self

    def order(self, **setpoints_kw):
        """Setpoints for the present step, which hold for the next one too."""
        self.drive(
            orders=[
                {
                    "charger": list(self.mocks).index(identity),
                    "transaction": self.states[identity]["transactions"][-1]["id"],
                    "setpoint_kw": kw,
                    "until_s": (self.now_s // self.step_s + 2) * self.step_s,
                    "is_reserved": self.states[identity]["is_uncontrolled"],
                }
                for identity, kw in setpoints_kw.items()
            ]
        )
        return self

    def events(self, *besides):
        usual = ("charger_online", *besides)
        return [(it["agent"], it["kind"]) for it in self.log["events"] if it["kind"] not in usual]

    def say(self, identity, frame):
        """Sends a frame in the charger's name, and returns the gateway's answer to it."""
        earlier = len(self.sent[identity])
        text = frame if isinstance(frame, str | bytes) else json.dumps(frame)
        self.gateway.receive(identity, self.wires[identity], text, self.now_s)
        return next((it for it in self.sent[identity][earlier:] if it[0] != 2), None)


def bench(version, *quirks, mock=None, **settings):
    """One charger, `cp`, with a fallback of 10 A. It is set up, and its car is waiting."""
    return Bench({"cp": Options(version, set(quirks), **mock or {})}, **settings)


def run_whole(lab, database, scenario, *settings):
    """Runs all of a scenario's agents on the lab's clock."""
    ours, theirs = socket.socketpair()
    command = [BUILD / "virtual_run", database, scenario, *settings]
    environment = os.environ | {"GRIDPARLEY_OCPP_FD": str(theirs.fileno())}
    with ours, theirs:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        program = subprocess.Popen(command, env=environment, pass_fds=[theirs.fileno()], **pipes)
        theirs.close()
        channel, start = Channel(ours.fileno()), None
        with contextlib.suppress(EOFError):
            while True:
                request = channel.receive()[0]
                if (
                    "job" in request
                ):  # so the gateway before, if any, has been dead since its last poll
                    start = request
                    lab.kill_gateway()
                    channel.send({})
                    continue
                lab.catch_up(request["now_s"])
                lab.gateway = lab.gateway or Gateway(start, lab.now_s, EPOCH_S + lab.now_s)
                channel.send(lab.gateway.poll(request))
                lab.deliver()
    stdout, stderr = program.communicate(timeout=300)
    assert program.returncode == 0 and "Sanitizer" not in stderr, stderr
    assert not lab.recorded("invalid")
    lab.kill_gateway()
    return Run(json.loads(stdout), database, stderr)

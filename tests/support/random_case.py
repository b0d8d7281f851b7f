"""Seeded random radial feeders with microgrids of EVs, and a power flow of our own to judge by."""

import json
import math
import random
from dataclasses import dataclass, field

V_MIN_PU = 0.95
STEP_MIN = 5


@dataclass
class Case:
    kv: float
    parents: list  # per bus; bus 0 is the source
    ohms: list  # complex, per bus: of the line to its parent
    loads_kva: list  # complex, per bus
    profile: list  # a multiplier per step
    limits_kw: dict = field(default_factory=dict)
    capacity_kva: float | None = None
    sessions: list = field(default_factory=list)
    weights: dict = field(default_factory=dict)

    def solve(self, step, charging_kw=()):
        """Voltages in pu, and the kVA entering each bus's line; for bus 0, leaving the source."""
        drawn = [kva * self.profile[step] for kva in self.loads_kva]
        for bus, kw in charging_kw:
            drawn[bus] += kw
        pu = [1 + 0j] * len(drawn)
        for _ in range(60):
            current = [(kva / v).conjugate() for kva, v in zip(drawn, pu, strict=True)]
            for bus in range(len(drawn) - 1, 0, -1):
                current[self.parents[bus]] += current[bus]
            for bus in range(1, len(drawn)):
                pu[bus] = pu[self.parents[bus]] - self.ohms[bus] * current[bus] / 1e3 / self.kv**2
        flows = [pu[self.parents[bus]] * current[bus].conjugate() for bus in range(len(drawn))]
        return [abs(v) for v in pu], flows

    def holds(self, step, charging_kw=(), slack=0.0):
        pu, flows = self.solve(step, charging_kw)
        return (
            min(pu) >= V_MIN_PU - slack
            and all(flows[bus].real <= kw * (1 + slack) for bus, kw in self.limits_kw.items())
            and abs(flows[0]) <= (self.capacity_kva or math.inf) * (1 + slack)
        )

    def write(self, folder):
        def table(name, header, rows):
            lines = [header, *(",".join(map(str, row)) for row in rows)]
            (folder / name).write_text("\n".join(lines) + "\n")

        buses = range(1, len(self.parents))
        table(
            "lines.csv",
            "from,to,r_ohm,x_ohm,limit_kw",
            [
                (f"b{self.parents[b]}", f"b{b}", z.real, z.imag, self.limits_kw.get(b, ""))
                for b, z in zip(buses, self.ohms[1:], strict=True)
            ],
        )
        table(
            "loads.csv",
            "bus,p_kw,q_kvar,profile",
            [(f"b{b}", self.loads_kva[b].real, self.loads_kva[b].imag, "day") for b in buses],
        )
        table("profiles.csv", "time,day", [(clock(s), x) for s, x in enumerate(self.profile)])
        table("sessions.csv", "id,bus,arrival,departure,energy_kwh,max_kw,microgrid", self.sessions)
        source = {"bus": "b0", "voltage_pu": 1.0}
        if self.capacity_kva:
            source["capacity_kva"] = self.capacity_kva
        scenario = {
            "version": 1,
            "feeder": {
                "lines": "lines.csv",
                "loads": "loads.csv",
                "nominal_kv": self.kv,
                "source": source,
            },
            "limits": {"v_min_pu": V_MIN_PU},
            "time": {
                "start": "00:00",
                "duration": f"{STEP_MIN * len(self.profile)}min",
                "step": f"{STEP_MIN}min",
            },
            "profiles": "profiles.csv",
            "sessions": "sessions.csv",
            "control": {"regulate": "admm"},
        }
        if self.weights:
            scenario["microgrids"] = {name: {"weight": w} for name, w in self.weights.items()}
        (folder / "scenario.yaml").write_text(json.dumps(scenario))
        return folder / "scenario.yaml"


def clock(step):
    return f"{step * STEP_MIN // 60:02}:{step * STEP_MIN % 60:02}"


def add_sessions(case, rng, microgrid_count):
    steps = len(case.profile)
    for number in range(microgrid_count):
        name = f"mg{number}"
        buses = rng.choices(range(1, len(case.parents)), k=rng.choice([1, 1, 2, 5]))
        case.weights[name] = round(10 ** rng.uniform(-0.5, 0.45), 2)
        for _ in range(rng.randint(1, 6)):
            max_kw, arrival = (
                rng.choice([3.1, 3.7, 7.2, 11, 22]),
                rng.choice([0, rng.randrange(steps)]),
            )
            stay = rng.randint(1, 40)
            energy_kwh = round(max_kw * stay * STEP_MIN / 60 * rng.uniform(0.05, 0.95), 3)
            session = (f"ev{len(case.sessions)}", f"b{rng.choice(buses)}", clock(arrival))
            case.sessions.append((*session, clock(arrival + stay), energy_kwh, max_kw, name))


def random_case(seed, most_microgrids=100, steps=4, base_drops=(0.01, 0.055)):
    """A case whose base load alone drops the voltage by an amount between `base_drops`."""
    rng = random.Random(seed)
    microgrid_count = round(most_microgrids ** rng.random())
    count = 2 + rng.randint(1, 3 + 2 * microgrid_count)
    branching = rng.uniform(0.1, 0.7)
    parents = [0] + [
        rng.randrange(b) if rng.random() < branching else b - 1 for b in range(1, count)
    ]
    case = Case(
        kv=rng.choice([0.4, 0.69, 4.8, 11, 12.66, 20]),
        parents=parents,
        ohms=[0j] + [complex(1, rng.uniform(0.1, 2)) * rng.uniform(0.1, 1) for _ in parents[1:]],
        loads_kva=[0j] + [complex(1, 0.3) * rng.uniform(0.1, 1) for _ in parents[1:]],
        profile=[1.0] + [round(rng.uniform(0.7, 1), 3) for _ in range(steps - 1)],
    )
    add_sessions(case, rng, microgrid_count)

    rated_kw = sum(session[5] for session in case.sessions)
    scale = rated_kw * 10 ** rng.uniform(-0.7, 0.7) / sum(case.loads_kva).real
    case.loads_kva = [kva * scale for kva in case.loads_kva]
    drop = rng.uniform(*base_drops)
    case.ohms = [z * 1e-3 * case.kv**2 / rated_kw for z in case.ohms]
    for _ in range(4):
        scale = drop / (1 - min(case.solve(0)[0]))
        case.ohms = [z * scale for z in case.ohms]

    flows = case.solve(0)[1]
    for bus in rng.sample(range(1, count), k=rng.randint(0, min(3, count - 1))):
        case.limits_kw[bus] = flows[bus].real * 1.01 + rng.uniform(0, 15)
    if rng.random() < 0.4:
        case.capacity_kva = abs(flows[0]) * 1.01 + rated_kw * rng.uniform(0, 0.5)
    return case

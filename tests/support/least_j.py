"""The least J on a radial feeder, by a method that shares nothing with gridparley's, and random
branched streets to try it on.

Drops are convex in the cars' powers, and so is J. A linear program (HiGHS) gains tangent planes of
the AC drops and of the sixth power at its own solution until its bound meets that solution's J.
"""

import random
from dataclasses import dataclass

import numpy as np
from planning import STEP_MIN, Car, clock, write_cars, write_rows
from scipy import sparse
from scipy.optimize import linprog

KV = 0.4
PROBE_KW = 1e-3
MOST_PASSES = 60


@dataclass
class Street:
    """Bus 0 is the source, and each other bus comes after its parent."""

    parents: list
    ohms: np.ndarray  # per bus, complex: of the line to its parent
    base_kva: np.ndarray  # per step and bus, complex
    cars: list

    def powers(self):
        """The car and the step of each power that is to be chosen."""
        stays = [range(car.first_step, car.end_step) for car in self.cars]
        return np.array([(car, step) for car, stay in enumerate(stays) for step in stay]).T

    def minimise(self, costs, rows, tops):
        """A linear program whose first variables are those powers, and which serves every car."""
        car_of, _ = self.powers()
        hours = np.full(len(car_of), STEP_MIN / 60)
        energy = sparse.coo_matrix(
            (hours, (car_of, range(len(car_of)))), (len(self.cars), len(costs))
        )
        bounds = [(0, self.cars[car].max_kw) for car in car_of]
        bounds += [(0, None)] * (len(costs) - len(car_of))
        return linprog(costs, rows, tops, energy, [car.fitting_kwh for car in self.cars], bounds)

    def drops(self, kva):
        """By a fixed-point iteration on the matrix of shared impedances. The last axis is buses."""
        on_path = np.eye(len(self.parents))
        for bus, parent in enumerate(self.parents[1:], 1):
            on_path[bus] += on_path[parent]
        shared = (on_path * self.ohms) @ on_path.T / (1000 * KV**2)
        volts = np.ones_like(kva)
        for _ in range(500):
            before, volts = volts, 1 - np.conj(kva / volts) @ shared
            if np.abs(volts - before).max() < 1e-12:
                return 1 - np.abs(volts)
        raise ArithmeticError("the street cannot carry that load")


def lowest_peak_kw(street):
    """Of base load and cars together, without the losses."""
    _, step_of = street.powers()
    in_step = np.arange(len(street.base_kva))[:, None] == step_of
    rows = np.hstack([in_step, np.full((len(in_step), 1), -1)])
    is_peak = np.arange(len(step_of) + 1) == len(step_of)
    return street.minimise(is_peak, rows, -street.base_kva.real.sum(axis=1)).fun


def least_j(street, gap=1e-3):
    """A lower bound on J, which a schedule was found to come within `gap` of."""
    steps, buses = street.base_kva.shape
    car_of, step_of = street.powers()
    bus_of = np.array([int(car.bus) for car in street.cars])[car_of]
    count, width = len(car_of), len(car_of) + 2 * steps  # then each step's worst drop, and its cost
    kw = np.array([car.fitting_kwh / car.hours for car in street.cars])[car_of]
    rows, tops, bound, best, unit_pu = [], [], 0, np.inf, None

    def add_row(columns, factors, top):
        rows.append(sparse.coo_matrix((factors, ([0] * len(columns), columns)), (1, width)))
        tops.append(top)

    for _ in range(MOST_PASSES):
        kva = street.base_kva.copy()
        np.add.at(kva, (step_of, bus_of), kw)
        drops = street.drops(kva)
        is_first, unit_pu = unit_pu is None, unit_pu or drops.max()
        slopes = (street.drops(kva[:, None] + PROBE_KW * np.eye(buses)) - drops[:, None]) / PROBE_KW
        drops, slopes = drops / unit_pu, slopes / unit_pu
        best = min(best, (drops.max(axis=1) ** 6).sum())
        if best <= (1 + gap) * bound:
            return bound * (10 * unit_pu) ** 6
        for step in range(steps):
            (mine,) = np.nonzero(step_of == step)
            ends = [bus for bus in range(buses) if bus not in street.parents]
            ends.sort(key=lambda bus: -drops[step, bus])  # noqa: B023
            for bus in ends if is_first else ends[:3]:
                slope = slopes[step, bus_of[mine], bus]
                add_row([*mine, count + step], [*slope, -1], slope @ kw[mine] - drops[step, bus])
            for at in np.linspace(0.3, 1.2, 19) if is_first else [drops[step].max()]:
                add_row([count + step, count + steps + step], [6 * at**5, -1], 5 * at**6)
        solved = street.minimise(np.arange(width) >= count + steps, sparse.vstack(rows), tops)
        kw, bound = solved.x[:count], solved.fun
    raise ArithmeticError(f"the bound {bound} did not meet {best}")


def random_street(folder, seed, buses=22, steps=36):
    """A scenario for an offline plan, with base load on odd seeds, and its Street."""
    draw = random.Random(seed)
    reach = draw.choice([2, 4, buses])
    parents = [-1] + [draw.randrange(max(0, bus - reach), bus) for bus in range(1, buses)]
    ohm = 1 / buses * {2: 0.5, 4: 1.3}.get(reach, 5)
    most_x = draw.choice([0.8, 0.8, 5])  # cables, or overhead lines
    ohms = [0] + [ohm * complex(draw.uniform(0.2, 2), draw.uniform(0, most_x)) for _ in parents[1:]]
    ohms = np.array(ohms) * min(1, 22 / buses)
    house_kva = [0] + [seed % 2 * draw.uniform(0, 3) * (1 + 0.3j) for _ in parents[1:]]
    shapes = [[draw.uniform(0.1, 1) for _ in range(steps // 6)] for _ in range(3)]
    cars = []
    for number in range(draw.randint(buses // 2, buses)):
        first = draw.randrange(steps * 2 // 3)
        end = draw.randint(first + steps // 4, steps + steps // 3)
        car = Car(f"ev{number}", draw.randrange(1, buses), first, min(end, steps), 0, 0)
        car.max_kw = draw.choice([3.7, 7.4, 11, 22])
        car.energy_kwh = round(draw.uniform(0.05, 0.6) * min(car.max_kw, 11) * car.hours, 3)
        cars.append(car)

    others = range(1, buses)
    lines = [
        {"from": parents[b], "to": b, "r_ohm": ohms[b].real, "x_ohm": ohms[b].imag} for b in others
    ]
    loads = [
        {"bus": b, "p_kw": house_kva[b].real, "q_kvar": house_kva[b].imag, "profile": f"p{b % 3}"}
        for b in others
    ]
    profiles = [
        {"time": clock(6 * STEP_MIN * i)} | {f"p{n}": shape[i] for n, shape in enumerate(shapes)}
        for i in range(steps // 6)
    ]
    for name, table in (("lines", lines), ("loads", loads), ("profiles", profiles)):
        write_rows(folder / f"{name}.csv", table)
    write_cars(folder / "sessions.csv", cars)
    (folder / "scenario.yaml").write_text(
        "version: 1\n"
        f"feeder: {{lines: lines.csv, loads: loads.csv, nominal_kv: {KV}, source: {{bus: '0'}}}}\n"
        f"time: {{duration: {steps * STEP_MIN}min, step: {STEP_MIN}min}}\n"
        "profiles: profiles.csv\nsessions: sessions.csv\nchargers: {min_kw: 0}\nlog: totals\n"
        "control: {plan: sph, sph: {online: false}}\n"
    )
    base_kva = [
        [house_kva[bus] * shapes[bus % 3][step // 6] for bus in range(buses)]
        for step in range(steps)
    ]
    return folder / "scenario.yaml", Street(parents, ohms, np.array(base_kva, complex), cars)

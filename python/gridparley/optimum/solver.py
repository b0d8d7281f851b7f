"""The optimum in hindsight, by Kelley's cutting planes.

1. Solve the linear program (program.py), and run its schedule through the AC power flow at each
   *instant*: a step in which a block begins or the base load changes.
2. Wherever it breaks a limit, add that limit's tangent plane (feeder.py), and solve again. Voltage
   is concave in load and current convex, so a tangent cuts off no schedule that holds, and each
   pass bounds the energy from above. A shrinking trust region then brings the passes to an end.
3. Give each appliance that cannot pause the unbroken run nearest to its share of that schedule.
4. Replay the schedule step by step as the plant will, with tapers and taps, and mend what breaks.

Taps and appliances make the problem non-convex. The result may then not be the best.
"""

import copy
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from gridparley.devices import Clock, Device, Series
from gridparley.optimum.feeder import Feeder, Loads, Vector
from gridparley.optimum.program import Program, Row

LARGE = 20_000  # variables
FREE_PASSES, FREE_PASSES_IF_LARGE, SHRINKING_PASSES = 15, 3, 8
MOST_STARTS_TRIED = 100


class Solution(NamedTuple):
    stays: list[range]
    kw: list[Vector]  # for each device, in each step of its stay
    energy_kwh: float
    bound_kwh: float
    broken_steps: int

    def powers_from(self, device: int, step: int) -> list[float]:
        """Empty for a car at a real charger, which no hindsight covers."""
        if device >= len(self.stays):
            return []
        return list(self.kw[device][max(0, step - self.stays[device].start) :].tolist())


class Solver:
    def __init__(self, feeder: Feeder, devices: list[Device], prices: Series, clock: Clock) -> None:
        load_changes = set(feeder.model.load_changes())
        self.feeder, self.clock = feeder, clock
        self.program = Program(devices, prices, clock, load_changes)
        instants = load_changes | set(self.program.edges.tolist())
        if self.feeder.first_taps:  # taps answer a change one step later
            instants |= {step + 1 for step in instants}
        self.instants = sorted(step for step in instants if step < clock.step_count)
        blocks = self.program.edges.searchsorted(self.instants, "right") - 1
        self.columns = {
            step: self.program.of_block[block]
            for step, block in zip(self.instants, blocks, strict=True)
        }
        self.cuts: dict[int, list[Row]] = {step: [] for step in self.instants}
        self.taps: dict[int, list[int]] = {}
        self.starts: dict[int, range] = {}  # the run of each appliance that has one
        self.excuse_base_load()

    def excuse_base_load(self) -> None:
        """Finds the limits that are broken with no charging, whether generators run or not."""
        taps = self.feeder.first_taps
        for step, columns in self.columns.items():
            loads = self.program.loads(columns)
            generated_kw = loads.most_kw * loads.generates
            taps = self.taps[step] = self.feeder.taps_after(step, taps, loads, generated_kw)
            room = self.feeder.flow(step, taps, loads, 0 * generated_kw).room
            if generated_kw.any():
                room = np.maximum(room, self.feeder.flow(step, taps, loads, generated_kw).room)
            self.feeder.excuse(step, room)

    def cut(self, step: int, kw: Vector) -> tuple[Vector, bool]:
        """Adds the cuts that these powers break at an instant. Gives powers that hold, and whether
        it added any."""
        columns = self.columns[step]
        loads = self.program.loads(columns)
        held_kw, cuts = self.feeder.enforce(step, step, self.taps[step], loads, kw[columns])
        for cut in cuts:
            # A cut can be met unless it needs load, or appliances have been fixed.
            is_soft = bool(cut.bound < 0 or self.starts)
            self.cuts[step].append(self.program.row_for(cut, columns, is_soft))
        return held_kw, bool(cuts)

    def add_cuts(self, kw: Vector, renews: bool) -> bool:
        """Whether the schedule broke a limit. A cut is true only at the taps that it was made at,
        so it `renews` those of an instant whose taps have changed."""
        program, taps, is_broken = self.program, self.feeder.first_taps, False
        standing_kw = np.zeros(len(program.devices))
        for step, columns in self.columns.items():
            present = program.device[columns]
            taps = self.feeder.taps_after(step, taps, program.loads(columns), standing_kw[present])
            has_moved, self.taps[step] = taps != self.taps[step], taps
            if len(columns) == 0:
                continue
            if renews and has_moved:
                self.cuts[step] = []
                self.cut(step, program.most_kw)
            standing_kw[present], has_cut = self.cut(step, kw)
            is_broken |= has_cut
        return is_broken

    def converge(self) -> tuple[Vector, float]:
        """A schedule that holds or nearly holds, and the energy that the free passes allowed."""
        program, most_kw = self.program, self.program.most_kw
        free_passes = FREE_PASSES_IF_LARGE if len(most_kw) > LARGE else FREE_PASSES
        # Taps keep moving the cuts, so further passes gain little that the replay does not.
        is_costly = len(most_kw) > LARGE and bool(self.feeder.first_taps)
        for done in range(1, free_passes + (2 if is_costly else SHRINKING_PASSES)):
            kw = program.solve([cut for cuts in self.cuts.values() for cut in cuts], most_kw)
            if done <= free_passes:
                bound_kwh = program.energy_kwh(kw)
            if not self.add_cuts(kw, renews=done < free_passes):
                break
            if done >= free_passes:
                reach_kw = program.most_kw / 4 ** (done - free_passes + 1)
                most_kw = np.minimum(program.most_kw, kw + reach_kw)
        return kw, bound_kwh

    def per_step(self, kw: Vector, number: int) -> Vector:
        columns = self.program.of_device[number]
        return np.repeat(kw[columns], self.program.end[columns] - self.program.first[columns])

    def instant_of(self, step: int) -> int:
        return self.instants[bisect_right(self.instants, step) - 1]

    def place_appliances(self, kw: Vector) -> None:
        """Those with the least choice go first. One that fits nowhere is not run."""
        program, step_hours = self.program, self.clock.step_hours
        count = len(self.feeder.model.points)
        placed_kw: dict[int, Vector] = {}  # by step, at each point
        points = Loads(np.arange(count), np.zeros(count, bool), np.zeros(count), np.zeros(count))

        def with_it(device: Device, step: int) -> Vector:
            point_kw = placed_kw.get(step, np.zeros(count)).copy()
            point_kw[device.point] += device.max_kw
            return point_kw

        def fits(device: Device, step: int) -> bool:
            instant = self.instant_of(step)
            taps = self.taps[instant]
            return self.feeder.holds(step, instant, taps, points, with_it(device, step))

        appliances = [it for it in program.devices if it.kind == "shiftable" and it.max_kw > 0]
        for it in sorted(appliances, key=lambda it: len(program.stays[it.number])):
            stay, columns = program.stays[it.number], program.of_device[it.number]
            length = min(len(stay), int(np.ceil(it.needed_kwh / it.max_kw / step_hours - 1e-9)))
            program.most_kw[columns] = 0
            if length <= 0:
                continue
            overlap = np.convolve(self.per_step(kw, it.number), np.ones(length), "valid")
            for offset in np.argsort(-overlap.round(6), kind="stable")[:MOST_STARTS_TRIED]:
                run = stay[offset : offset + length]
                if all(fits(it, step) for step in run):
                    self.starts[it.number] = run
                    placed_kw.update({step: with_it(it, step) for step in run})
                    within = np.minimum(program.end[columns], run.stop)
                    within -= np.maximum(program.first[columns], run.start)
                    so_far_kwh = np.cumsum(within.clip(0)) * step_hours * it.max_kw
                    kwh = np.diff(np.r_[0, so_far_kwh.clip(0, it.needed_kwh * (1 - 1e-9))])
                    program.least_kw[columns] = kwh / program.hours[columns]
                    program.most_kw[columns] = program.least_kw[columns]
                    break
        for cuts in self.cuts.values():
            cuts[:] = [cut._replace(is_soft=True) for cut in cuts]

    def replay(self, kw: Vector) -> tuple[list[Vector], float, int]:
        """Each device's setpoints, the energy, and the number of steps that could not be mended.
        A device that has fallen behind catches up."""
        program, clock, taps = self.program, self.clock, self.feeder.first_taps
        devices = [copy.copy(it) for it in program.devices]
        powers = [self.per_step(kw, it.number) for it in devices]
        behind_kw, standing_kw = np.zeros((2, len(devices)))
        energy_kwh, broken_steps = 0.0, 0
        for step in range(clock.step_count):
            from_s, to_s, instant = (
                step * clock.step_s,
                (step + 1) * clock.step_s,
                self.instant_of(step),
            )
            columns = self.columns[instant]
            columns = columns[(program.first[columns] <= step) & (step < program.end[columns])]
            numbers = program.device[columns]
            present = [devices[number] for number in numbers]
            most_kw = np.array([it.accepts_kw(from_s, to_s) for it in present])
            least_kw = np.zeros(len(present))
            for i, it in enumerate(present):
                if it.kind == "shiftable":
                    least_kw[i] = most_kw[i] = most_kw[i] * (step in self.starts.get(it.number, ()))
            loads = Loads(program.point[columns], program.generates[columns], least_kw, most_kw)
            taps = self.feeder.taps_after(step, taps, loads, standing_kw[numbers].clip(0, most_kw))
            if not present:
                continue

            due_kw = kw[columns] + behind_kw[numbers]
            wanted_kw = due_kw.clip(least_kw, most_kw)
            drawn_kw, cuts = self.feeder.enforce(step, instant, taps, loads, wanted_kw)
            while len(cuts) > 1 and (drawn_kw - least_kw).max() > 1e-3:
                earlier_kw = drawn_kw
                drawn_kw, cuts = self.feeder.enforce(step, instant, taps, loads, drawn_kw)
                if abs(drawn_kw - earlier_kw).max() < 1e-3 or drawn_kw.sum() >= earlier_kw.sum():
                    break
            if cuts and not self.feeder.holds(step, instant, taps, loads, drawn_kw):
                broken_steps += 1
            behind_kw[numbers] = (due_kw - drawn_kw) * ~loads.generates
            behind_kw[abs(behind_kw) < 1e-9] = 0
            standing_kw[numbers] = drawn_kw
            for it, power_kw in zip(present, drawn_kw.tolist(), strict=True):
                is_on = it.kind == "shiftable" and power_kw > 0
                offset = step - program.stays[it.number].start
                powers[it.number][offset] = it.max_kw if is_on else power_kw
                if it.kind != "generator":
                    kwh = power_kw * clock.step_hours
                    driven_kw = it.driving_kw.mean(from_s, to_s) if it.kind == "fleet" else 0
                    it.needed_kwh = max(0, it.needed_kwh - kwh)
                    it.stored_kwh += kwh - driven_kw * clock.step_hours
                    energy_kwh += kwh
        return powers, energy_kwh, broken_steps


def solve(feeder: Feeder, devices: list[Device], prices: Series, clock: Clock) -> Solution:
    solver = Solver(feeder, devices, prices, clock)
    # Without cuts at every instant from the start, each pass would only move the load elsewhere.
    solver.add_cuts(solver.program.most_kw, renews=False)
    kw, bound_kwh = solver.converge()
    if any(device.kind == "shiftable" for device in devices):
        solver.place_appliances(kw)
        kw, _ = solver.converge()
    powers, energy_kwh, broken_steps = solver.replay(kw)
    return Solution(solver.program.stays, powers, energy_kwh, bound_kwh, broken_steps)

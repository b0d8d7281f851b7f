"""The optimum in hindsight, as a plan: the most energy, and then the least cost."""

import gridparley as gp

try:
    from gridparley.optimum.feeder import Feeder
    from gridparley.optimum.solver import solve
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"the optimum needs {error.name}; run: pip install 'gridparley[optimum]'"
    ) from None

NEAR_ENOUGH = 0.99


class Settings(gp.Settings):
    timeout: float = gp.duration("1h", least_s=0.01)


class Aggregator(gp.Aggregator):
    has_hindsight = True

    def start(self) -> None:
        feeder = Feeder(self.truth, keeps_margins=self.scenario["control.regulate"] != "none")
        self.solution = solve(feeder, self.all_devices, self.prices, self.clock)
        self.scheduled: set[gp.Device] = set()
        found_kwh, bound_kwh = self.solution.energy_kwh, self.solution.bound_kwh
        is_good = found_kwh >= NEAR_ENOUGH * bound_kwh and self.solution.broken_steps == 0
        self.is_guarded = bool(feeder.first_taps) and not is_good
        text = (
            f"the optimum's schedule delivers {found_kwh:.1f} kWh, of the {bound_kwh:.1f} that its "
            f"linear program allowed, and breaks a limit in {self.solution.broken_steps} steps"
        )
        if self.is_guarded:
            text += "; taps answer it, so it is corrected in each step, and may not be the best"
        (self.note if is_good else self.warn)(text)

    def step(self) -> dict[gp.Device, list[float]] | dict[gp.Device, float]:
        if not self.is_guarded and any(it.number >= len(self.all_devices) for it in self.devices):
            self.is_guarded = True
            self.warn(
                "real cars cannot be foreseen, so each step is corrected, and may not be the best"
            )
        if self.is_guarded:
            return self.correct_step()
        arrivals = [device for device in self.devices if device not in self.scheduled]
        self.scheduled.update(arrivals)
        return {it: self.solution.powers_from(it.number, self.step_number) for it in arrivals}

    def correct_step(self) -> dict[gp.Device, float]:
        """Each device wants all that its later steps leave out. It gets the nearest power that
        holds both before and after the taps' next move, as under the built-in schemes."""
        fixed_kw, generated_kw = [0.0] * len(self.model.points), [0.0] * len(self.model.points)
        decided, wanted = {}, {}
        for it in self.devices:
            now_kw, *later_kw = self.solution.powers_from(it.number, self.step_number) or [0.0]
            if it.kind == "shiftable" and it.number >= len(self.all_devices):
                now_kw = it.most_kw  # a real charger that cannot be steered
            if it.kind in ("generator", "shiftable"):
                decided[it] = now_kw
                powers = generated_kw if it.kind == "generator" else fixed_kw
                powers[it.point] += min(now_kw, it.most_kw)
            else:
                due_kw = it.needed_kwh / self.clock.step_hours - sum(later_kw)
                wanted[it] = min(it.most_kw, max(0.0, due_kw))
        granted_kw = self.model.project(
            [it.point for it in wanted],
            list(wanted.values()),
            fixed_kw=fixed_kw,
            generated_kw=generated_kw,
        )
        return decided | dict(zip(wanted, granted_kw, strict=True))

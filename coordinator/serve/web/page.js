// The live page. It asks the server (queries.h) for news each second while a run is going. Names
// come from users' files, so they are only ever set as text.
import { FeederMap, gradient } from "./feeder.js";
import { residualPlot, timePlot } from "./plots.js";

const REFRESH_MS = 1000;
const MOST_MISSING_SHOWN = 100;
const parameters = new URLSearchParams(location.search);
const byId = (id) => document.getElementById(id);
const fixed = (value, digits = 0) => (value ?? null) === null ? "–" : value.toLocaleString(
  "en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

async function get(what, number = 0) {
  const query = new URLSearchParams({ run: parameters.get("run") ?? "", number });
  const answer = await fetch(`api/${what}?${query}`);
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

function element(tag, content, properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[content].flat());
  return made;
}

function fillTable(table, headings, rows) {
  table.replaceChildren(element("tr", headings.map((text) => element("th", text))),
    ...rows.map((row) => element("tr", row.map((cell) => element("td", cell ?? "")))));
  table.closest("section").hidden = !rows.length;
}

function report(error) {
  byId("trouble").hidden = !error;
  byId("trouble").textContent = error ? `No news: ${error.message}` : "";
}

// Calls `refresh` until it returns false, and never twice at once.
async function repeat(refresh) {
  const begun = performance.now();
  let goesOn = true;
  try {
    goesOn = await refresh();
    report(null);
  } catch (error) {
    report(error);
  }
  if (goesOn) setTimeout(() => repeat(refresh), Math.max(REFRESH_MS, 3 * (performance.now() - begun)));
}

// Each is a label, its text, and whether that is bad news.
function figuresOf(s) {
  return [
    ["Lowest voltage, pu", fixed(s.v_min_pu, 4), false],
    ["Steps outside voltage limits", fixed(s.violation_steps), s.violation_steps > 0],
    ["Steps overloaded", fixed(s.overload_steps), s.overload_steps > 0],
    ["Unrated branches", fixed(s.unrated_branches), false],
    ["Delivered, kWh", `${fixed(s.energy_delivered_kwh)} of ${fixed(s.energy_requested_kwh)}`, false],
    ["Cars short", fixed(s.cars_short), s.cars_short > 0],
    ["Most rounds", fixed(s.rounds_max), s.converged === false],
    ["Control messages", fixed(s.messages), false],
  ];
}

async function showFolder() {
  const first = Number(parameters.get("first")) || 0;
  const { runs, count, page_size: pageSize } = await get("folder", first);
  const statusOf = (run) => run.summary?.warnings.some((it) => it.kind === "host_lost")
    ? "lost a machine" : run.summary?.status ?? "not started";
  const complete = runs.filter((run) => statusOf(run) === "complete").length;

  byId("folder").hidden = false;
  byId("title").textContent = `${count} run${count === 1 ? "" : "s"}`;
  byId("status").textContent = `${complete} of the ${runs.length} on this page are complete`;
  fillTable(byId("runs"), ["Run", "Settings", "Status", "Steps", ...figuresOf({}).map(([label]) => label)],
    runs.map((run) => [
      run.summary ? element("a", run.file, { href: `?${new URLSearchParams({ run: run.file })}` }) : run.file,
      run.settings, statusOf(run), fixed(run.summary?.steps),
      ...(run.summary ? figuresOf(run.summary) : []).map(
        ([, text, isBad]) => element("span", text, { className: isBad ? "bad" : "" })),
    ]));
  Object.assign(byId("earlier"), { hidden: first === 0, href: `?first=${Math.max(0, first - pageSize)}` });
  Object.assign(byId("later"), { hidden: first + pageSize >= count, href: `?first=${first + pageSize}` });
  return true;
}

class RunPage {
  constructor(feeder) {
    const clock = {
      stepCount: feeder.step_count,
      label: (step) => this.timeLabel(step * feeder.step_s),
      chosen: () => byId("slider").valueAsNumber,
      choose: (step) => { byId("slider").value = step; this.choose(); },
    };
    const [, , , , least, most] = feeder.buses[0];
    const unlogged = "None is logged, as yet or with this setting of log.";

    byId("run").hidden = false;
    Object.assign(this, { feeder, traffic: new Map(), lastRow: 0, chargers: new Map(), lastPowerRow: 0 });
    this.map = new FeederMap(byId("feeder"), feeder, (bus) => this.describe(bus));
    this.rounds = residualPlot(byId("rounds"));
    this.plots = {
      voltage: timePlot(byId("voltage"), "No step yet.", ["lowest", "highest"], clock, [least, most]),
      loading: timePlot(byId("loading"), "No rating is logged.", ["loading"], clock, [100]),
      source: timePlot(byId("source"), "No step yet.", ["source"], clock),
      messages: timePlot(byId("messages"), unlogged, ["control", "plant"], clock),
      trips: timePlot(byId("trips"), unlogged, ["mean", "longest"], clock),
      charger: timePlot(byId("asked"), "No power yet.", ["asked", "drawn", "estimated"], clock),
    };
    byId("charger").addEventListener("change", () => this.drawCharger());
    byId("slider").addEventListener("input", () => this.choose());
    for (const button of document.getElementsByName("colour")) {
      button.checked = button.value === this.map.mode;
      button.addEventListener("change", () => {
        this.map.mode = button.value;
        this.map.draw();
        this.explainMap();
      });
    }
    this.describe(null);
  }

  // Counted from the start, so a change of the clocks is not followed. The slider's label is exact.
  timeLabel(time_s) {
    const seconds = Math.round(this.feeder.start_of_day_s + time_s), day = Math.floor(seconds / 86400);
    const time = new Date(1000 * seconds).toISOString().slice(11, this.feeder.step_s < 60 ? 19 : 16);
    return day ? `${time} +${day}d` : time;
  }

  describe(bus) {
    const place = this.map.isGeographic ? "Drawn at the model's coordinates" : "Drawn as a tree";
    byId("pointed").textContent = bus
      ? `Bus ${bus.name}: ${fixed(bus.low, 4)} to ${fixed(bus.high, 4)} pu. ` +
        (bus.loading === undefined ? "" : `Its branch is at ${fixed(bus.loading, 1)} %.`)
      : `${place}; the square is the source, and larger dots are outside a limit. ` +
        "Point at a bus, scroll to zoom, drag to move, and double-click to see all.";
  }

  explainMap() {
    const { mode, buses } = this.map;
    const [low, bar, high] = byId("scale").children;
    const known = buses.filter((bus) => this.map.strain(bus) >= 0);
    const outside = known.filter((bus) => this.map.strain(bus) > 1 + 1e-6).length;
    const most = (measure) => known.reduce((a, b) => (measure(b) > measure(a) ? b : a));
    let text = `No ${mode} is logged for this step.`;

    bar.style.background = gradient(mode);
    low.textContent = mode === "voltage" ? `${buses[0].least} pu` : "0 %";
    high.textContent = mode === "voltage" ? `${buses[0].most} pu` : "100 % (grey: no rating)";
    if (known.length && mode === "voltage") {
      const bus = most((it) => -it.low);
      text = `Lowest: ${fixed(bus.low, 4)} pu at bus ${bus.name}. Buses outside their limits: ${outside}.`;
    } else if (known.length) {
      const bus = most((it) => it.loading);
      text = `Fullest: ${fixed(bus.loading, 1)} % into bus ${bus.name}. Branches overloaded: ${outside}.`;
    }
    Object.assign(byId("worst"), { textContent: text, className: outside ? "bad" : "" });
  }

  choose() {
    byId("follow").checked = false;
    this.showStep().catch(report);
  }

  // While the slider is dragged, only the latest step is fetched.
  async showStep() {
    if (this.isFetching) return;
    this.isFetching = true;
    try {
      for (let step = -1; step !== byId("slider").valueAsNumber;) {
        step = byId("slider").valueAsNumber;
        this.drawStep(step, await get("step", step));
      }
    } finally {
      this.isFetching = false;
    }
  }

  drawStep(step, state) {
    const { missing, rounds } = state;
    const [roundsStep, algorithm] = rounds.at(-1) ?? [];

    this.map.show(state);
    this.explainMap();
    byId("moment").textContent = `${state.time}, step ${step} of ${this.feeder.step_count}`;
    byId("missing-title").textContent = missing.length ? `Missing: ${missing.length}` : "No agent is missing";
    byId("missing-title").className = missing.length ? "bad" : "";
    byId("missing").replaceChildren(...missing.slice(0, MOST_MISSING_SHOWN).map(([name, role, host, since]) =>
      element("li", `${name} (${role ?? "machine"}${host ? ` on ${host}` : ""}), since ${this.timeLabel(since)}`)));
    byId("rounds-title").textContent =
      algorithm ? `Residual by round: ${algorithm}, step ${roundsStep}` : "Residual by round";
    // A logarithmic axis cannot show an exact 0.
    this.rounds.show(rounds.filter((row) => row[1] === algorithm)
      .map(([, , round, residual]) => [round, residual === null ? null : Math.max(residual, 1e-16)]));
    Object.values(this.plots).forEach((plot) => plot.redraw());
  }

  async readTraffic() {
    const { rows, until, has_more: hasMore } = await get("traffic", this.lastRow);
    const least = (a, b) => (a === null || b === null ? a ?? b : Math.min(a, b));

    for (const [step, control, plant, plantsStart, start, trips, tripMs, longest] of rows) {
      const sum = this.traffic.get(step) ??
        { step, control: 0, plant: 0, plantsStart: null, start: null, trips: 0, tripMs: 0, longest: 0 };
      this.traffic.set(step, {
        step, control: sum.control + control, plant: sum.plant + plant, trips: sum.trips + trips,
        tripMs: sum.tripMs + tripMs, longest: Math.max(sum.longest, longest ?? 0),
        plantsStart: least(sum.plantsStart, plantsStart), start: least(sum.start, start),
      });
    }
    this.lastRow = until;
    return hasMore;
  }

  // A run in one process has no real time, so its rates are by the simulated second.
  drawTraffic(isSimulated) {
    const sums = [...this.traffic.values()].sort((a, b) => a.step - b.step);
    const start = (sum) => sum?.plantsStart ?? sum?.start;

    byId("messages-title").textContent = `Messages a ${isSimulated ? "simulated " : ""}second`;
    this.plots.messages.show(sums.map((sum, i) => {
      const seconds = isSimulated ? this.feeder.step_s * this.feeder.steps_per_point : start(sums[i + 1]) - start(sum);
      return seconds > 0 ? [sum.step, sum.control / seconds, sum.plant / seconds] : [sum.step, null, null];
    }));
    this.plots.trips.show(sums.map((sum) =>
      (sum.trips ? [sum.step, sum.tripMs / sum.trips, sum.longest] : [sum.step, null, null])));
  }

  async readChargers() {
    for (let rows; (rows = (await get("chargers", this.lastPowerRow)).rows).length;) {
      for (const [row, socket, time_s, asked, drawn, isEstimated] of rows) {
        if (!this.chargers.has(socket)) {
          this.chargers.set(socket, []);
          byId("charger").append(element("option", socket, { value: socket }));
        }
        this.chargers.get(socket).push([time_s / this.feeder.step_s, asked, drawn, isEstimated]);
        this.lastPowerRow = row;
      }
    }
  }

  // Each value holds until the next, and the last until the end of the steps that are logged.
  drawCharger() {
    const changes = this.chargers.get(byId("charger").value)?.sort((a, b) => a[0] - b[0]);
    if (!changes) return;
    byId("asked").closest("section").hidden = false;
    this.plots.charger.show(changes.flatMap(([step, asked, drawn, isEstimated], i) => {
      const values = [asked, isEstimated ? null : drawn, isEstimated ? drawn : null];
      return [[step, ...values], [changes[i + 1]?.[0] ?? Math.max(step, this.stepsLogged), ...values]];
    }), { dateWindow: [0, this.feeder.step_count] });
  }

  async refresh() {
    const { summary, run: [[started, deployment]], steps, events, hosts } = await get("progress");
    const isRunning = summary.status === "running";

    // The file has been replaced, as when the database of a run on other machines comes home.
    if (started !== (this.started ??= started)) location.reload();
    document.title = byId("title").textContent = summary.name;
    byId("status").className = summary.status === "cut short" ? "bad" : "";
    byId("status").textContent = [
      summary.reason ? `${summary.status}: ${summary.reason}` : summary.status,
      `${summary.steps} of ${this.feeder.step_count} steps`, `${summary.agents} agents`,
      ...(deployment ? [`deployment ${deployment}`] : [])].join(" · ");
    byId("figures").replaceChildren(...figuresOf(summary).map(([label, text, isBad]) =>
      element("div", [element("dt", label), element("dd", text, { className: isBad ? "bad" : "" })])));
    byId("following").hidden = !isRunning;
    byId("slider").max = Math.max(0, summary.steps - 1);
    // A finished run opens at its lowest voltage.
    if (byId("follow").checked) {
      byId("slider").value = isRunning || this.wasRunning
        ? summary.steps : Math.round(summary.v_min_time_s / this.feeder.step_s);
    }
    this.wasRunning ||= isRunning;

    this.plots.voltage.show(steps.map(([step, low, high]) => [step, low, high]));
    this.plots.source.show(steps.map(([step, , , kva]) => [step, kva]));
    this.plots.loading.show(steps.map(([step, , , , loading]) => [step, loading]));
    fillTable(byId("events"), ["Time", "Agent", "Kind", "Detail"],
      events.map(([time_s, ...rest]) => [this.timeLabel(time_s), ...rest]));
    fillTable(byId("hosts"), ["From", "To", "Round trip before the run, ms"],
      hosts.map(([from, to, rtt]) => [from, to, fixed(rtt, 1)]));
    this.stepsLogged = summary.steps;
    if (summary.real_chargers) await this.readChargers();
    this.drawCharger();
    await this.showStep();
    for (let hasMore = true; hasMore;) {
      hasMore = await this.readTraffic();
      this.drawTraffic(summary.processes === 1);
    }
    return isRunning;
  }
}

repeat(async () => {
  byId("back").hidden = !parameters.has("run");
  if (!parameters.has("run") && await get("folder", Number.MAX_SAFE_INTEGER)) {
    repeat(showFolder);
  } else {
    const page = new RunPage(await get("feeder"));
    repeat(() => page.refresh());
  }
  return false;
});

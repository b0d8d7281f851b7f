// The plots, which dygraphs draws. Their labels are our own words, never text from a run.

const COLOURS = ["#1f6fb5", "#d9782d", "#8a8f98"];

export class Plot {
  // `options` are dygraphs' own. `absence` is shown while there is nothing to draw.
  constructor(element, absence, options) {
    Object.assign(this, { element, absence, options, graph: null });
  }

  // Rows are x and then a value for each line, or null.
  show(rows, options = {}) {
    const hasValues = rows.some((row) => row.slice(1).some((value) => value !== null));
    this.element.classList.toggle("empty", !hasValues);
    if (!hasValues) {
      this.graph?.destroy();
      this.graph = null;
      this.element.textContent = this.absence;
    } else if (this.graph) {
      this.graph.updateOptions({ file: rows, ...options });
    } else {
      this.element.textContent = "";
      this.graph = new Dygraph(this.element, rows, {
        colors: COLOURS, strokeWidth: 1.5, gridLineColor: "#e8ebef", legend: "always",
        digitsAfterDecimal: 3, xRangePad: 4, yRangePad: 6, ...this.options, ...options,
      });
    }
  }

  redraw() {
    this.graph?.updateOptions({});
  }
}

// A plot over the run's steps. It marks the chosen step and any limits, and a click chooses a step.
export function timePlot(element, absence, names, clock, limits = []) {
  return new Plot(element, absence, {
    labels: ["step", ...names],
    dateWindow: [0, Math.max(1, clock.stepCount - 1)],
    includeZero: limits.length !== 2,
    axes: { x: { axisLabelFormatter: clock.label, valueFormatter: clock.label, pixelsPerLabel: 90 } },
    clickCallback: (event, step) => clock.choose(step),
    underlayCallback(pen, area, graph) {
      pen.fillStyle = "#1c2430";
      pen.fillRect(graph.toDomXCoord(clock.chosen()), area.y, 1, area.h);
      pen.fillStyle = "#b3261e";
      for (const y of limits.map((limit) => graph.toDomYCoord(limit))) {
        if (y >= area.y && y <= area.y + area.h) pen.fillRect(area.x, y, area.w, 1);
      }
    },
  });
}

export function residualPlot(element) {
  const exponent = (value) => value.toExponential(0);
  return new Plot(element, "No negotiation has been logged up to this step.", {
    labels: ["round", "residual"], logscale: true, drawPoints: true, pointSize: 2, yRangePad: null,
    axes: {
      x: { axisLabelFormatter: (round) => (Number.isInteger(round) ? round : "") },
      y: { axisLabelFormatter: exponent, valueFormatter: (value) => value.toExponential(2) },
    },
  });
}
